// Each workgroup adds up the terms of its rows.
@compute @workgroup_size(THREADS)
fn main(thread: Thread) {
    var sums = Sums();
    for (var at = thread.group.x * THREADS + thread.lane; at < args.count; at += thread.groups.x * THREADS) {
        sums = joined(sums, kernel_lines(args.first + at));
    }
    sums = of_workgroup(sums, thread.lane);
    if thread.lane == 0u {
        set_partials(2u * thread.group.x, sums.low);
        set_partials(2u * thread.group.x + 1u, sums.high);
    }
}
