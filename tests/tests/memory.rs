//! Memory stays within its limit however wide the states are. This binary counts every allocation, so it has one test.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use mchain::{Chain, Error, Explorer, Loader, Result, Spec};
use serde_json::{Value, json};

const LIMIT: u64 = 40_000_000;

static TAKEN: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(freed: usize, taken: usize) {
    TAKEN.fetch_sub(freed, Relaxed);
    PEAK.fetch_max(TAKEN.fetch_add(taken, Relaxed) + taken, Relaxed);
}

#[allow(unsafe_code)]
// SAFETY: every call goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(0, layout.size());
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(layout.size(), 0);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(layout.size(), size);
        // SAFETY: the caller's promises are the same.
        unsafe { System.realloc(block, layout, size) }
    }
}

/// Runs `work` on four threads, and checks the most that it had allocated at any time.
#[track_caller]
fn within<T: Send>(limit: u64, work: impl FnOnce() -> T + Send) -> T {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    let before = TAKEN.load(Relaxed);
    PEAK.store(before, Relaxed);
    let outcome = pool.install(work);
    let peak = PEAK.load(Relaxed) - before;
    assert!(peak as u64 <= limit, "{peak} bytes under a limit of {limit}");
    outcome
}

#[track_caller]
fn assert_refused(build: impl FnOnce() -> Result<Chain> + Send) {
    let error = within(LIMIT, build).unwrap_err();
    assert!(matches!(error, Error::TooLarge(_)) && error.to_string().contains(".max_memory()"), "{error}");
}

fn build(spec: Result<Spec>) -> Result<Chain> {
    // Lumping would make these models small.
    Loader::new().symmetry(mchain::Symmetry::Never).max_memory(LIMIT).build(&spec?)
}

fn rules(variables: Value, transitions: Value) -> Result<Chain> {
    build(Spec::from_json(&json!({"kind": "rules", "variables": variables, "transitions": transitions}).to_string()))
}

/// States of so many `words`, in which any of the first `flipped` variables changes between 0 and 1.
fn flips(words: usize, flipped: usize) -> Result<Chain> {
    rules(
        json!([{"name": "x", "size": words, "max": 1e15}]),
        json!([{"for": {"i": flipped}, "rate": 1, "then": {"x[i]": "1 - x[i]"}}]),
    )
}

fn modules(count: usize, module: impl Fn(usize) -> String) -> String {
    (0..count).fold("ctmc\n".into(), |text, at| format!("{text}module m{at} {} endmodule\n", module(at)))
}

fn explore<S: std::hash::Hash + Eq + Clone>(explorer: Explorer<S>) -> Result<Chain> {
    Ok(explorer.max_memory(LIMIT).build()?.into_chain())
}

#[test]
fn memory_stays_within_the_limit() {
    for (words, flipped) in [(30, 30), (200, 200), (1000, 20), (3000, 3000)] {
        assert_refused(|| flips(words, flipped));
    }
    // Every state but the last has one transition, and the last has a great many.
    assert_refused(|| {
        rules(
            json!([{"name": "n", "max": 100}, {"name": "x", "size": 3000, "max": 1e15}]),
            json!([
                {"when": "n < 100", "rate": 1, "then": {"n": "n + 1"}},
                {"for": {"i": 3000}, "when": "n == 100", "rate": 1, "then": {"x[i]": 1}},
            ]),
        )
    });

    let in_step = |at| format!("x{at} : [0..1000000000]; [go] true -> 1 : (x{at}'=0) + 1 : (x{at}'=1);");
    assert_refused(|| build(Spec::from_prism(&modules(60, in_step))));
    let alone = |at| format!("x{at} : [0..1000000000]; [] x{at} < 2 -> (x{at}'=1-x{at});");
    assert_refused(|| build(Spec::from_prism(&modules(500, alone))));
    assert_refused(|| build(Spec::from_prism(&(modules(500, alone) + "init true endinit"))));

    assert_refused(|| explore(Explorer::new([0_u64; 2000], |state, jumps| jumps.push([state[0] + 1; 2000], 1.0))));
    assert_refused(|| explore(Explorer::new(vec![0_u64], |state, jumps| jumps.push(vec![state[0] + 1; 2000], 1.0))));
    assert_refused(|| explore(Explorer::new(0, |_, jumps| (0..10_000_000).for_each(|next| jumps.push(next, 1.0)))));

    // What fits is built, and is written a little at a time.
    let chain = within(LIMIT, || flips(1500, 8)).unwrap();
    assert_eq!((chain.states(), chain.transitions()), (256, 256 * 8));
    let (states, folder) = (8000, tempfile::tempdir().unwrap());
    let ring = rules(
        json!([{"name": "n", "max": states - 1}, {"name": "x", "size": 1000, "max": 1}]),
        json!([{"rate": 1, "then": {"n": format!("if(n < {}, n + 1, 0)", states - 1)}}]),
    );
    let (ring, pi, path) = (ring.unwrap(), vec![1.0 / states as f64; states], folder.path().join("pi.csv"));
    within(LIMIT / 4, || mchain::write_distribution(&path, &ring, &pi)).unwrap();
    let text = std::fs::read_to_string(&path).unwrap();
    let listed = text.lines().skip(1).map(|line| line.split(',').nth(1).unwrap().parse::<usize>().unwrap());
    assert!(listed.eq(0..states));
}
