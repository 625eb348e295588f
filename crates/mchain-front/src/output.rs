//! Standard output, standard error and the exit code.

use std::io::{self, Write};
use std::path::Path;

use mchain::{Error, Result, Warning};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::spelling::{as_flag, keyword};

/// The version of every JSON report.
pub const FORMAT: u32 = 1;

/// The end of `--help`.
pub const EXIT_CODES: &str = "\
Exit codes:
  0  solved to the tolerance
  1  the system failed: a file cannot be written, say
  2  bad usage or input
  3  good input, but the tolerance was not reached within the limits";

/// Prints an error, if there is one, and returns the exit code. With `json`, a last line repeats it for a program.
pub fn finish(outcome: Result<()>, json: bool) -> u8 {
    let Err(error) = outcome else { return 0 };
    say("error", &worded(&error));
    if json {
        let (fault, cause): (_, &str) = (error.diagnostic(), error.cause().into());
        let settings: Vec<_> = fault.settings().into_iter().map(keyword).collect();
        let failure =
            json!({"format": FORMAT, "cause": cause, "settings": settings, "file": fault.file(), "line": fault.line()});
        let _ = writeln!(io::stderr(), "{failure}");
    }
    exit_code(&error)
}

/// An error in the command's words.
pub fn worded(error: &Error) -> String {
    error.diagnostic().to_message().spelled(as_flag)
}

/// The exit code that an error calls for.
pub fn exit_code(error: &Error) -> u8 {
    match error {
        Error::Input(_) => 2,
        Error::TooLarge(_) | Error::NotConverged(_) => 3,
        Error::Cancelled(_) => 130,
        _ => 1,
    }
}

/// Prints each warning on standard error.
pub fn warn(warnings: &[Warning]) {
    warnings.iter().for_each(|warning| say("warning", &warning.message().spelled(as_flag)));
}

/// Writes the fields `warnings` and `warning_kinds`.
pub(crate) fn serialize_warnings<S: Serializer>(warnings: &[Warning], serializer: S) -> Result<S::Ok, S::Error> {
    let texts: Value = warnings.iter().map(|warning| warning.message().spelled(as_flag)).collect();
    let kinds = warnings.iter().map(|warning| <&str>::from(warning.kind())).collect();
    serializer.collect_map([("warnings", texts), ("warning_kinds", kinds)])
}

/// A report with these `fields` between its format and its warnings.
pub fn report(fields: impl Serialize, warnings: &[Warning]) -> impl Serialize {
    #[derive(Serialize)]
    struct Report<'a, T> {
        format: u32,
        #[serde(flatten)]
        fields: T,
        #[serde(flatten, serialize_with = "serialize_warnings")]
        warnings: &'a [Warning],
    }
    Report { format: FORMAT, fields, warnings }
}

/// Sends the `warnings` to standard error, and to standard output either the `fields` as JSON or else a `summary`.
pub fn print_report(
    json: bool,
    fields: impl Serialize,
    warnings: &[Warning],
    summary: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    warn(warnings);
    if json { print_json(&report(fields, warnings)) } else { print(summary) }
}

/// Prints a message on standard error, after the word for its `kind`.
pub fn say(kind: &str, message: &str) {
    let lines: Vec<_> = message.lines().map(plain).collect();
    // With standard error gone there is no one left to tell.
    let _ = writeln!(io::stderr(), "{kind}: {}", lines.join("\n"));
}

/// A name from a file, without the characters that would steer a terminal.
pub fn plain(text: &str) -> String {
    text.chars().map(|letter| if letter.is_control() { ' ' } else { letter }).collect()
}

/// Writes to standard output. A closed pipe is no error: the reader has all that it wants.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut stdout = io::BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut stdout).and_then(|()| stdout.flush()) {
        Err(fault) if fault.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::system(format!("standard output cannot be written: {fault}")))
        }
        _ => Ok(()),
    }
}

/// Prints a report as one line of JSON.
pub fn print_json(report: &impl Serialize) -> Result<()> {
    print(|out| {
        serde_json::to_writer(&mut *out, report)?;
        writeln!(out)
    })
}

/// Writes rows with their columns lined up.
pub fn table<const COLUMNS: usize>(
    out: &mut dyn Write,
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> io::Result<()> {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| plain(&cell))).collect();
    let widths: [usize; COLUMNS] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count().min(80)).max().unwrap_or(0));
    for row in rows {
        let line: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

/// Writes each fact after its name.
pub fn facts(out: &mut dyn Write, facts: impl IntoIterator<Item = (&'static str, String)>) -> io::Result<()> {
    table(out, facts.into_iter().map(|(name, value)| [name.to_owned(), value]))
}

/// Refuses, before any long work, to write `output` over the input or into a folder that is not there.
pub fn check_destination(output: &Path, input: &Path) -> Result<()> {
    if output.canonicalize().is_ok_and(|output| input.canonicalize().is_ok_and(|input| input == output)) {
        return Err(Error::input("the output would replace the input")
            .in_file(output.display())
            .with_help("choose another name"));
    }
    match output.parent().filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir()) {
        Some(folder) => {
            Err(Error::system(format!("the file cannot be written, since there is no folder {}", folder.display()))
                .in_file(output.display())
                .with_help("create the folder first"))
        }
        None => Ok(()),
    }
}
