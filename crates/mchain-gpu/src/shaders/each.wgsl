// Neighbouring threads take neighbouring rows, and each goes on to the rows that the dispatch has no thread for.
@compute @workgroup_size(THREADS)
fn main(thread: Thread) {
    for (var at = thread.group.x * THREADS + thread.lane; at < args.count; at += thread.groups.x * THREADS) {
        kernel_lines(args.first + at);
    }
}
