//! Starting ranks, and reading what they leave.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use serde_json::{Value, json};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_mchain-mpi");
pub const RETRIAL: &str = include_str!("../../../../models/retrial.json");

/// Only shared memory and loopback, more ranks than cores, and no words of the launcher's own.
const LAUNCHER: &str = "--kill-after 5 120 mpirun --quiet --oversubscribe --bind-to none --mca pml ob1 \
                        --mca btl self,vader --mca btl_vader_single_copy_mechanism none \
                        --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";

/// A folder to run in, which holds `model.json`.
pub struct Job {
    folder: TempDir,
    model: String,
}

pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Job {
    pub fn new(model: impl ToString) -> Self {
        let job = Self { folder: tempfile::tempdir().unwrap(), model: model.to_string() };
        fs::write(job.path("model.json"), &job.model).unwrap();
        job
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn files(&self) -> Vec<String> {
        let entries = fs::read_dir(self.folder.path()).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn solve(&self, ranks: usize, flags: &str) -> Run {
        self.run(ranks, &format!("solve model.json {flags}"))
    }

    pub fn run(&self, ranks: usize, arguments: &str) -> Run {
        self.launch(["-n", &ranks.to_string(), BINARY].into_iter().chain(arguments.split_whitespace()))
    }

    /// Starts one rank for each shell script, in which `$0` is the binary.
    pub fn scripts(&self, scripts: &[&str]) -> Run {
        self.launch(scripts.iter().flat_map(|script| [":", "-n", "1", "sh", "-c", script, BINARY]).skip(1))
    }

    /// The model is on standard input too, if an argument asks for it.
    fn launch<'a>(&self, arguments: impl Iterator<Item = &'a str>) -> Run {
        // Launchers that start together race to create their shared folder, and waiting ranks keep a core busy.
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        let arguments: Vec<_> = arguments.collect();
        let is_root = self.folder.path().metadata().unwrap().uid() == 0;
        let mut command = Command::new("timeout");
        command.args(LAUNCHER.split_whitespace()).args(is_root.then_some("--allow-run-as-root")).args(&arguments);
        command.current_dir(self.folder.path()).env_remove("PETSC_OPTIONS");
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        if arguments.contains(&"-") {
            child.stdin.as_ref().unwrap().write_all(self.model.as_bytes()).unwrap();
        }
        drop(child.stdin.take());
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { code: output.status.code(), stdout, stderr }
    }
}

impl Run {
    #[track_caller]
    pub fn report(&self) -> Value {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// Checks the exit code, that there is one message and no report, and what the message says.
    #[track_caller]
    pub fn assert_fails(&self, code: i32, words: &str) {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        assert_eq!(self.stderr.lines().filter(|line| line.starts_with("error: ")).count(), 1, "{}", self.stderr);
        assert!(self.stderr.contains(words), "{}", self.stderr);
        assert_eq!(self.stdout, "");
    }
}

pub fn pi(report: &Value) -> Vec<f64> {
    serde_json::from_value(report["pi"].clone()).unwrap()
}

/// An M/M/1 queue that serves at rate 1.
pub fn queue(arrival_rate: f64, capacity: usize) -> Value {
    let queue =
        json!({"name": "q", "arrival_rate": arrival_rate, "service_rate": 1, "servers": 1, "capacity": capacity});
    json!({"kind": "overflow", "queues": [queue]})
}

/// A `blocks` model with one phase, from `(first level, last level, step, rate)`.
pub fn one_phase(levels: usize, moves: &[(usize, usize, i64, f64)]) -> Value {
    let block = |&(first, last, step, rate)| json!({"from": [first, last], "step": step, "rates": [[rate]]});
    json!({"kind": "blocks", "levels": levels, "blocks": moves.iter().map(block).collect::<Vec<_>>()})
}
