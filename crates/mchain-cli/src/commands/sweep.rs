//! `mchain sweep`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use mchain::plot::Picture;
use mchain::{Cause, Error, Loader, Result, SweepPoint, SweepTable, Warning, WarningKind};
use mchain_front::options::{self, Input, Solving};
use mchain_front::output;
use mchain_front::parse_values;
use mchain_front::report::Object;
use mchain_io::{csv_text, extension_of, write_atomically};
use serde_json::{Value, json};

use crate::axes::Axes;
use crate::progress;

/// Extensions that promise a format which is not written.
const OTHER_FORMATS: &str =
    "xlsx xls ods tsv npy npz mat mtx parquet feather pkl h5 html md tex xml yaml svg png pdf zip xz bz2 zst";

#[derive(clap::Args)]
pub struct Sweep {
    /// A parameter or field and its values, as PATH=A:B:STEP (both ends included; A:B steps by 1) or PATH=V1,V2,... Repeat it for a grid
    #[arg(long, value_name = "PATH=VALUES", required = true, value_parser = options::assignment)]
    vary: Vec<(String, String)>,

    /// End after the first point at which this holds, such as 'loss_probability < 1e-4'; exit 3 if there is none, or if the errors cannot tell
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    until: Option<String>,

    /// The measures to tabulate (repeatable) [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    measure: Vec<String>,

    /// Follow each measure's column in the CSV with its error, as NAME.error
    #[arg(long)]
    errors: bool,

    /// Write the table to a file instead of standard output: as JSON if its name ends in .json, else as CSV
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// Plot each measure against the first parameter
    #[arg(long, value_name = "FILE.svg", value_parser = options::svg)]
    plot: Option<PathBuf>,

    /// Print the table as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    solving: Solving,

    #[command(flatten)]
    axes: Axes,
}

impl Sweep {
    pub fn run(self) -> Result<()> {
        let model = &self.input.model;
        self.out.iter().chain(&self.plot).try_for_each(|path| output::check_destination(path, &model.path))?;
        self.out.as_deref().map_or(Ok(()), check_format)?;
        self.input.reading.refuse_m_matrix()?;
        let solver = self.solving.solver(&self.input.reading)?;
        let loader = self.input.prepare(Loader::new())?;
        let mut sweep =
            mchain::Sweep::new(model.loader().load_spec(&model.path)?).loader(loader).observer(progress::observer());
        for (path, values) in &self.vary {
            sweep = sweep.vary(path, parse_values(values).map_err(|error| error.in_context(format!("--vary {path}")))?);
        }
        let sweep = self.measure.iter().fold(sweep, mchain::Sweep::measure);
        let sweep = self.until.iter().fold(sweep, mchain::Sweep::until);
        let table = progress::supervise(None, self.json, || sweep.run(&solver)).map_err(|error| model.blame(error))?;

        let warnings: Vec<Warning> = table.warnings().into_iter().chain(self.solving.unused()).collect();
        // An undecided condition ends the run as its error, and is not said twice.
        output::warn(&Vec::from_iter(
            warnings.iter().filter(|warning| warning.kind() != WarningKind::Undecided).cloned(),
        ));
        let report = || {
            let points: Vec<_> = table.points().iter().map(|point| point_as_json(&table, point)).collect();
            output::report(json!({"points": points}), &warnings)
        };
        if let Some(path) = &self.out {
            let is_json = extension_of(path) == "json";
            write_atomically(path, |file| {
                if is_json { writeln!(file, "{}", json!(report())) } else { write_csv(file, &table, self.errors) }
            })?;
        }
        if self.json {
            output::print_json(&report())?;
        } else if self.out.is_none() {
            output::print(|out| write_csv(out, &table, self.errors))?;
        }
        if let Some(path) = &self.plot {
            Picture::of_sweep(&table, self.axes.scales()).write(path)?;
        }
        table.undecided().map_or(Ok(()), Err)?;
        match table.points().iter().filter(|point| point.error().is_some()).count() {
            0 => self.until.filter(|_| !table.has_met_condition()).map_or(Ok(()), |condition| {
                Err(Cause::Unmet
                    .error(format!("`{condition}` holds at no point"))
                    .with_help("widen the range of --vary"))
            }),
            failed => Err(Cause::FailedPoints
                .error(format!("{failed} of {} points failed, and are left empty", table.points().len()))),
        }
    }
}

fn check_format(path: &Path) -> Result<()> {
    let extension = extension_of(path);
    if OTHER_FORMATS.split(' ').any(|other| other == extension) {
        let error = Error::input(format!("a sweep cannot be written as .{extension}"));
        return Err(error
            .with_help("end the name in .csv, which spreadsheets open, or in .json")
            .in_file(path.display()));
    }
    Ok(())
}

fn write_csv(out: &mut dyn Write, table: &SweepTable, has_errors: bool) -> io::Result<()> {
    let columns = if has_errors { 2 } else { 1 };
    let measures =
        table.measures().iter().flat_map(|name| [name.clone(), format!("{name}.error")].into_iter().take(columns));
    let headings: Vec<_> =
        table.paths().iter().cloned().chain(measures).map(|name| csv_text(&name).into_owned()).collect();
    writeln!(out, "{}", headings.join(","))?;
    for point in table.points() {
        let values = point
            .values()
            .iter()
            .map(|value| if value.parse::<f64>().is_ok() { value.clone() } else { csv_text(value).into_owned() });
        let numbers = table
            .measures()
            .iter()
            .flat_map(|name| [point.measure(name), point.measure_error(name)].into_iter().take(columns));
        let measures = numbers.map(|number| {
            number.filter(|number| !number.is_nan()).map(|number| format!("{number:?}")).unwrap_or_default()
        });
        writeln!(out, "{}", values.chain(measures).collect::<Vec<_>>().join(","))?;
    }
    Ok(())
}

fn point_as_json(table: &SweepTable, point: &SweepPoint) -> Value {
    let as_json = |value: &String| value.parse().unwrap_or_else(|_| Value::from(value.as_str()));
    json!({
        "values": Object(table.paths().iter().zip(point.values().iter().map(as_json))),
        "measures": Object(table.measures().iter().filter_map(|name| Some((name, point.measure(name)?)))),
        "measure_errors": Object(table.measures().iter().filter_map(|name| Some((name, point.measure_error(name)?)))),
        "failure": point.error().map(output::worded),
        "cause": point.error().map(|error| <&str>::from(error.cause())),
    })
}
