// What every kernel may use.

struct Arguments {
    numbers: vec4f,
    first: u32,
    count: u32,
    index: u32,
    seed: u32,
}

var<immediate> args: Arguments;

// Where a thread is in its dispatch.
struct Thread {
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) lane: u32,
}

// Seven sums, and in the last place a maximum.
struct Sums {
    low: vec4f,
    high: vec4f,
}

fn one_sum(term: f32) -> Sums {
    return Sums(vec4f(term, 0.0, 0.0, 0.0), vec4f());
}

fn joined(a: Sums, b: Sums) -> Sums {
    return Sums(a.low + b.low, vec4f(a.high.xyz + b.high.xyz, max(a.high.w, b.high.w)));
}

var<workgroup> held: array<Sums, THREADS>;

// Joins what each thread has, for the first of them. The order is fixed, so a device repeats its results bit for bit.
fn of_workgroup(own: Sums, lane: u32) -> Sums {
    const WIDTH = 16u;
    held[lane] = own;
    workgroupBarrier();
    var sums = own;
    if lane < WIDTH {
        for (var other = lane + WIDTH; other < THREADS; other += WIDTH) {
            sums = joined(sums, held[other]);
        }
        held[lane] = sums;
    }
    workgroupBarrier();
    if lane == 0u {
        for (var other = 1u; other < WIDTH; other++) {
            sums = joined(sums, held[other]);
        }
    }
    workgroupBarrier();
    return sums;
}

// `factor * value`, which is 0 for a factor of 0 even if a breakdown has left the value undefined.
fn times(factor: f32, value: f32) -> f32 {
    return select(factor * value, 0.0, factor == 0.0);
}

// A number in [-1, 1) that seems random, and is the same for the same row and seed.
fn shadow(row: u32) -> f32 {
    var bits = (row + args.seed) * 0x9E3779B1u;
    bits = (bits ^ (bits >> 15u)) * 0x85EBCA6Bu;
    bits = (bits ^ (bits >> 13u)) * 0xC2B2AE35u;
    return f32(bitcast<i32>(bits)) / 2147483648.0;
}
