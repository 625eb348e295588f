//! Every `mchain` command in the help and in the docs works, and so does every link between the docs.

use std::fs;
use std::path::Path;

use crate::sandbox::{Sandbox, in_project};

/// The arguments of a line that is an `mchain` command on the gallery.
fn command_in(line: &str) -> Option<String> {
    let line = line.trim().trim_start_matches("$ ");
    let command = line.strip_prefix("mchain ").or_else(|| line.strip_prefix("cargo run --release -- "))?;
    (command.contains(" models/") || command.contains(" > "))
        .then(|| command.split(" > ").next().unwrap().replace('\'', ""))
}

/// Whether two lines have the same words, and numbers that differ only in their last digits.
fn is_same(shown: &str, printed: &str) -> bool {
    let [shown, printed] =
        [shown, printed].map(|line| line.split([' ', ',']).filter(|word| !word.is_empty()).collect::<Vec<_>>());
    let agree = |(shown, printed): (&&str, &&str)| match (shown.parse::<f64>(), printed.parse::<f64>()) {
        (Ok(shown), Ok(printed)) => (shown - printed).abs() <= 1e-7 * shown.abs(),
        _ => shown == printed,
    };
    shown.len() == printed.len() && shown.iter().zip(&printed).all(agree)
}

/// Runs the commands, checks the output that is shown after a `$`, and returns how many there were.
fn run_examples(text: &str) -> usize {
    let (sandbox, lines) = (Sandbox::new(), Vec::from_iter(text.lines()));
    let run = |(place, command): (usize, String)| {
        let output = sandbox.succeed(&command);
        let shown =
            lines[place + 1..].iter().take_while(|line| lines[place].starts_with('$') && !line.starts_with(['$', '`']));
        // The time and the error's estimate differ between machines.
        for line in shown.filter(|line| !["…", "method", "1-norm"].iter().any(|start| line.starts_with(start))) {
            assert!(output.lines().any(|printed| is_same(line, printed)), "`{line}` is not in:\n{output}");
        }
    };
    lines.iter().enumerate().filter_map(|(place, line)| Some((place, command_in(line)?))).map(run).count()
}

#[test]
fn each_commands_help_has_an_example_that_works() {
    for command in
        ["", "solve", "check", "info", "compare", "verify", "sweep", "simulate", "export", "schema", "completions"]
    {
        assert!(run_examples(&Sandbox::new().succeed(&format!("{command} --help"))) > 0, "{command}");
    }
}

#[test]
fn the_commands_in_the_manual_work() {
    for page in [
        "../README",
        "choosing",
        "cli",
        "derivatives",
        "large-models",
        "methods",
        "passages",
        "prism",
        "properties",
        "recipes",
        "times",
        "tutorial",
        "unbounded",
    ] {
        assert!(run_examples(&fs::read_to_string(in_project(&format!("docs/{page}.md"))).unwrap()) > 0, "{page}");
    }
}

#[test]
fn the_models_in_the_manual_are_the_gallerys() {
    for (page, block, model) in [
        ("README.md", 1, "buffer"),
        ("docs/tutorial.md", 1, "buffer"),
        ("docs/tutorial.md", 2, "call-centre"),
        ("docs/passages.md", 1, "call-centre"),
    ] {
        let read = |path: &str| fs::read_to_string(in_project(path)).unwrap();
        let (text, model) = (read(page), read(&format!("models/{model}.json")));
        let shown = text.split("```json").nth(block).unwrap().split("```").next().unwrap();
        assert!(shown.lines().all(|line| model.contains(line.trim())), "{page}: {shown}");
    }
}

/// A page's text outside its blocks of code.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// The anchor that GitHub gives a heading.
fn anchor_of(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|&letter| letter.is_alphanumeric() || letter == '-' || letter == '_').collect()
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let files = [".", "docs"].into_iter().flat_map(|folder| fs::read_dir(in_project(folder)).unwrap());
    let pages = files.map(|file| file.unwrap().path()).filter(|path| path.extension().is_some_and(|end| end == "md"));
    let (mut checked, mut broken) = (0, Vec::new());
    for page in pages {
        let text = prose(&page);
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor = || prose(&target).lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor);
            if !(target.exists() && (anchor.is_empty() || has_anchor())) {
                broken.push(format!("{}: {link}", page.display()));
            }
            checked += 1;
        }
    }
    assert!(checked > 0 && broken.is_empty(), "{broken:#?}");
}
