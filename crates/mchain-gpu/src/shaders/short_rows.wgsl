// A thread for each row. The threads of a slice read consecutive entries.
@compute @workgroup_size(THREADS)
fn main(thread: Thread) {
    // The first rows may end a slice that another colour began.
    let skipped = args.first % SLICE_ROWS;
    let start = thread.group.x * THREADS + thread.lane;
    for (var at = start; at < skipped + args.count; at += thread.groups.x * THREADS) {
        if at >= skipped {
            let row = args.first - skipped + at;
            kernel_lines(row, gather(row / SLICE_ROWS, row % SLICE_ROWS, SLICE_ROWS));
        }
    }
}
