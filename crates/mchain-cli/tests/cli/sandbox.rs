//! A scratch folder with the gallery in it, in which commands are run.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

impl Sandbox {
    pub fn new() -> Self {
        Self::with_models_from("models")
    }

    pub fn with_models_from(folder: &str) -> Self {
        let sandbox = Self(tempfile::tempdir().unwrap());
        fs::create_dir(sandbox.path("models")).unwrap();
        for model in fs::read_dir(in_project(folder)).unwrap().map(Result::unwrap) {
            fs::copy(model.path(), sandbox.path("models").join(model.file_name())).unwrap();
        }
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: &str) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mchain"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        let output = self.command(arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Outcome { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    #[track_caller]
    pub fn succeed(&self, arguments: &str) -> String {
        let outcome = self.run(arguments);
        assert_eq!(outcome.code, Some(0), "mchain {arguments}: {}", outcome.stderr);
        outcome.stdout
    }

    #[track_caller]
    pub fn report(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.succeed(&format!("{arguments} --json"))).unwrap()
    }

    /// Asserts the exit code, that nothing went to standard output, and that the message has all of `words`.
    #[track_caller]
    pub fn fail(&self, arguments: &str, code: i32, words: &[&str]) {
        let outcome = self.run(arguments);
        let is_as_expected = outcome.code == Some(code) && outcome.stdout.is_empty();
        assert!(
            is_as_expected && words.iter().all(|word| outcome.stderr.contains(word)),
            "mchain {arguments}: {outcome:?}"
        );
    }
}
