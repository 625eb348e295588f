// A workgroup for each row, which is a slice of its own. `args.index` is the slice of the first.
@compute @workgroup_size(THREADS)
fn main(thread: Thread) {
    for (var at = thread.group.x; at < args.count; at += thread.groups.x) {
        let sums = of_workgroup(Sums(gather(args.index + at, thread.lane, THREADS), vec4f()), thread.lane);
        if thread.lane == 0u {
            kernel_lines(args.first + at, sums.low);
        }
    }
}
