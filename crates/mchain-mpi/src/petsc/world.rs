//! The ranks, and the few messages between them that PETSc does not send for us.

use std::ffi::{CString, OsString, c_int};
use std::marker::PhantomData;
use std::os::unix::ffi::OsStringExt;

use mchain::{Cause, Error, Result};
use mchain_core::sum;
use mchain_front::spelling::as_flag;
use mchain_solve::driver::Sums;

use super::failure::{self, check};
use super::ffi;

const FEW: usize = 3;

/// All ranks of the run. Every rank must make the same calls in the same order, but for `send` and `receive`.
///
/// Reductions fold the ranks' values in rank order, so that every rank gets the same bits and takes the same branch.
pub struct World {
    rank: usize,
    size: usize,
    size_of_node: usize,
    /// MPI may be called only from the thread that started it.
    on_main_thread: PhantomData<*const ()>,
}

impl World {
    /// Starts MPI and PETSc, which happens once in a process. `arguments` are the program's name and PETSc's options.
    pub fn start(arguments: Vec<OsString>) -> Self {
        let (mut rank, mut size, mut size_of_node) = (0, 0, 0);
        check(ffi::shim_start_mpi(&mut rank, &mut size, &mut size_of_node));
        failure::monitor(rank, size);
        let to_c = |word: OsString| CString::new(word.into_vec()).unwrap_or_default().into_raw();
        let words = arguments.into_iter().map(to_c).chain([std::ptr::null_mut()]).collect::<Vec<_>>().leak();
        // SAFETY: the count is that of the strings before the null. PETSc keeps them, and they are never freed.
        check(unsafe { ffi::shim_start_petsc(int(words.len() - 1), words.as_mut_ptr()) });
        let [rank, size, size_of_node] = [rank, size, size_of_node].map(|count| count as usize);
        Self { rank, size, size_of_node, on_main_thread: PhantomData }
    }

    pub fn finish(self) {
        check(ffi::shim_finish());
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    /// Whether this is rank 0, which reads the input and prints.
    pub fn is_leader(&self) -> bool {
        self.rank == 0
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// The number of ranks that share this one's memory, itself included.
    pub fn size_of_node(&self) -> usize {
        self.size_of_node
    }

    /// The values of rank 0, then those of rank 1, and so on. Every rank gives the same number.
    pub fn gather(&self, own: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; own.len() * self.size];
        // SAFETY: `all` has room for as many values from each rank as `own` holds, and MPI writes no more.
        check(unsafe { ffi::shim_gather(own.as_ptr(), int(own.len()), all.as_mut_ptr()) });
        all
    }

    pub fn sum(&self, own: f64) -> f64 {
        sum::sum(self.gather(&[own]))
    }

    pub fn least(&self, own: f64) -> f64 {
        -self.greatest(-own)
    }

    pub fn greatest(&self, own: f64) -> f64 {
        self.gather(&[own]).into_iter().fold(f64::NEG_INFINITY, f64::max)
    }

    /// The lowest rank on which `condition` holds.
    pub fn first(&self, condition: bool) -> Option<usize> {
        self.gather(&[f64::from(condition)]).iter().position(|&holds| holds > 0.0)
    }

    /// Of all ranks' `(state, score)` pairs, the state with the highest score.
    pub fn best(&self, own: impl Iterator<Item = (usize, f64)>) -> Option<usize> {
        let higher = |best: [f64; 2], next: [f64; 2]| if next[1] > best[1] { next } else { best };
        let none = [0.0, f64::NEG_INFINITY];
        let nominees = self.gather(&own.map(|(state, score)| [state as f64, score]).fold(none, higher));
        let best = nominees.as_chunks().0.iter().copied().fold(none, higher);
        (best != none).then_some(best[0] as usize)
    }

    /// The first few of all ranks' `states`, in the order of the ranks: enough for a message.
    pub fn first_few(&self, states: impl Iterator<Item = usize>) -> impl Iterator<Item = usize> {
        let own: Vec<_> = states.map(|state| state as f64).chain([f64::NAN; FEW]).take(FEW).collect();
        self.gather(&own).into_iter().filter(|state| !state.is_nan()).take(FEW).map(|state| state as usize)
    }

    /// The `bytes` of rank `from`.
    pub fn broadcast(&self, from: usize, mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.resize(self.gather(&[bytes.len() as f64])[from] as usize, 0);
        for piece in bytes.chunks_mut(c_int::MAX as usize) {
            // SAFETY: the count is the length of `piece`.
            check(unsafe { ffi::shim_broadcast(piece.as_mut_ptr(), int(piece.len()), int(from)) });
        }
        bytes
    }

    /// Turns a failure on any rank into the same failure on all: that of the lowest rank.
    pub fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        let Some(failed) = self.first(outcome.is_err()) else { return outcome };
        let packed = self.broadcast(failed, outcome.err().as_ref().map(pack).unwrap_or_default());
        Err(unpack(&packed))
    }

    /// Waits until rank `to` receives `values`.
    pub fn send(&self, to: usize, values: &[f64]) {
        // SAFETY: the count is the length of `values`.
        check(unsafe { ffi::shim_send(values.as_ptr(), int(values.len()), int(to)) });
    }

    pub fn receive(&self, from: usize, count: usize) -> Vec<f64> {
        let mut values = vec![0.0; count];
        // SAFETY: `values` has room for `count`, and MPI writes no more.
        check(unsafe { ffi::shim_receive(values.as_mut_ptr(), int(count), int(from)) });
        values
    }
}

impl Sums for World {
    fn sum(&self, own: f64) -> f64 {
        self.sum(own)
    }

    fn greatest(&self, own: f64) -> f64 {
        self.greatest(own)
    }
}

fn int(count: usize) -> c_int {
    count.try_into().expect("ranks and the lengths of messages fit in an int")
}

/// An error's cause, message, file, line and help.
type Packed = (String, String, Option<String>, Option<u64>, Option<String>);

fn pack(error: &Error) -> Vec<u8> {
    let (cause, fault): (&str, _) = (error.cause().into(), error.diagnostic());
    let (message, help) = fault.parts();
    let help = help.map(|help| help.spelled(as_flag));
    serde_json::json!([cause, message.spelled(as_flag), fault.file(), fault.line(), help]).to_string().into_bytes()
}

fn unpack(bytes: &[u8]) -> Error {
    let (cause, message, file, line, help): Packed = serde_json::from_slice(bytes).expect("`pack` wrote these bytes");
    let mut error = cause.parse().unwrap_or(Cause::System).error(message);
    if let Some(file) = file {
        error = error.in_file(file);
    }
    if let Some(line) = line {
        error = error.at_line(line);
    }
    if let Some(help) = help {
        error = error.with_help(help);
    }
    error
}
