//! Every `mchain` command in the help and in the docs works.

use std::fs;

use crate::sandbox::{Sandbox, in_project};

/// Runs the lines that are `mchain` commands on the gallery, and returns how many there were.
fn run_examples(text: &str) -> usize {
    let sandbox = Sandbox::new();
    let commands = text.lines().filter_map(|line| line.trim().trim_start_matches("$ ").strip_prefix("mchain "));
    let commands: Vec<_> = commands.filter(|command| command.contains(" models/") || command.contains(" > ")).collect();
    for command in &commands {
        sandbox.succeed(&command.split(" > ").next().unwrap().replace('\'', ""));
    }
    commands.len()
}

#[test]
fn each_commands_help_has_an_example_that_works() {
    for command in ["", "solve", "info", "compare", "verify", "sweep", "export", "schema", "completions"] {
        assert!(run_examples(&Sandbox::new().succeed(&format!("{command} --help"))) > 0, "{command}");
    }
}

#[test]
fn the_commands_in_the_manual_work() {
    for page in
        ["README.md", "docs/cli.md", "docs/methods.md", "docs/prism.md", "docs/tutorial.md", "docs/unbounded.md"]
    {
        assert!(run_examples(&fs::read_to_string(in_project(page)).unwrap()) > 0, "{page}");
    }
}
