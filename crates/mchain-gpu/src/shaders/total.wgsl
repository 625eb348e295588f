// One workgroup adds up the partial sums of all.
@compute @workgroup_size(THREADS)
fn main(thread: Thread) {
    var sums = Sums();
    for (var at = thread.lane; at < args.count; at += THREADS) {
        sums = joined(sums, Sums(partials(2u * at), partials(2u * at + 1u)));
    }
    sums = of_workgroup(sums, thread.lane);
    if thread.lane == 0u {
        kernel_lines(sums);
    }
}
