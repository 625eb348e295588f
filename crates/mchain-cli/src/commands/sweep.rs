//! `mchain sweep`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use mchain::plot::Picture;
use mchain::{Cause, Error, Result, SweepPoint, SweepTable, Warning};
use mchain_core::MeasureValue;
use mchain_front::options::{Solving, Sweeping, assignment, parse_values};
use mchain_front::output;
use mchain_front::report::Object;
use mchain_io::{csv_text, extension_of, write_atomically};
use serde_json::{Value, json};

use crate::flags::{Axes, Input, svg};
use crate::progress;

/// Extensions that promise a format which is not written.
const OTHER_FORMATS: &str =
    "xlsx xls ods tsv npy npz mat mtx parquet feather pkl h5 html md tex xml yaml svg png pdf zip xz bz2 zst";

#[derive(clap::Args)]
pub struct Sweep {
    /// A parameter or field and its values, as PATH=A:B:STEP (both ends included; A:B steps by 1) or PATH=V1,V2,... Repeat it for a grid
    #[arg(long, value_name = "PATH=VALUES", required = true, value_parser = assignment)]
    vary: Vec<(String, String)>,

    #[command(flatten)]
    sweeping: Sweeping,

    /// Tabulate the queries of this PRISM property file, whose constants can be varied too
    #[arg(long, value_name = "FILE")]
    properties: Option<PathBuf>,

    /// Follow each measure's column in the CSV with its error, as NAME.error
    #[arg(long)]
    errors: bool,

    /// Write the table to a file instead of standard output: as JSON if its name ends in .json, else as CSV
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// Plot each measure against the first parameter, or as a heat map over two long ranges
    #[arg(long, value_name = "FILE.svg", value_parser = svg)]
    plot: Option<PathBuf>,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    solving: Solving,

    #[command(flatten)]
    axes: Axes,
}

impl Sweep {
    pub fn run(self) -> Result<()> {
        let common = &self.input.common;
        self.out.iter().chain(&self.plot).try_for_each(|path| output::check_destination(path, &common.path))?;
        self.out.as_deref().map_or(Ok(()), check_format)?;
        let solver = self.solving.solver(&self.input.reading)?;
        let mut axes = Vec::new();
        for (path, values) in &self.vary {
            axes.push((path, parse_values(values).map_err(|error| error.in_context(format!("--vary {path}")))?));
        }
        let table = self.input.run(None, || {
            let (spec, loader) = self.input.spec(self.properties.as_ref())?;
            let sweep = self.sweeping.apply_to(mchain::Sweep::new(spec)).loader(loader).observer(progress::observer());
            axes.into_iter().fold(sweep, |sweep, (path, values)| sweep.vary(path, values)).run(&solver)
        })?;

        let warnings: Vec<Warning> = table.warnings().into_iter().chain(self.solving.unused()).collect();
        // What ends the run as its error is not said twice.
        let ending = table.undecided().or(table.infeasible());
        let text = ending.as_ref().map(Error::to_string);
        output::warn(&Vec::from_iter(
            warnings.iter().filter(|warning| Some(warning.as_str()) != text.as_deref()).cloned(),
        ));
        let report = || {
            let points: Vec<_> = table.points().iter().map(|point| point_as_json(&table, point)).collect();
            let mut fields = json!({"points": points});
            if table.objective().is_some() {
                fields["best"] = json!(table.best().map(|best| point_as_json(&table, best)));
            }
            output::report(fields, &warnings)
        };
        if let Some(path) = &self.out {
            let is_json = extension_of(path) == "json";
            write_atomically(path, |file| {
                if is_json { writeln!(file, "{}", json!(report())) } else { write_csv(file, &table, self.errors) }
            })?;
        }
        if common.json {
            output::print_json(&report())?;
        } else if self.out.is_none() {
            output::print(|out| write_csv(out, &table, self.errors))?;
        }
        if !common.json {
            name_the_best(&table);
        }
        if let Some(path) = &self.plot {
            Picture::of_sweep(&table, self.axes.scales()).write(path)?;
        }
        ending.map_or(Ok(()), Err)?;
        match table.points().iter().filter(|point| point.error().is_some()).count() {
            0 => self.sweeping.until.filter(|_| !table.has_met_condition()).map_or(Ok(()), |condition| {
                Err(Cause::Unmet
                    .error(format!("`{condition}` holds at no point"))
                    .with_help("widen the range of --vary"))
            }),
            failed => Err(Cause::FailedPoints
                .error(format!("{failed} of {} points failed, and are left empty", table.points().len()))),
        }
    }
}

fn name_the_best(table: &SweepTable) {
    if let (Some(objective), Some(best)) = (table.objective(), table.best()) {
        let [value, error] = [best.objective(), best.objective_error()].map(|number| number.unwrap_or(f64::NAN));
        let value = MeasureValue::signed(String::new(), value, error).shown(1.0);
        output::say("best", &format!("{}, where {objective} is {value}", table.describe(best)));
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
    let mut fields = json!({
        "values": Object(table.paths().iter().zip(point.values().iter().map(as_json))),
        "measures": Object(table.measures().iter().filter_map(|name| Some((name, point.measure(name)?)))),
        "measure_errors": Object(table.measures().iter().filter_map(|name| Some((name, point.measure_error(name)?)))),
        "failure": point.error().map(output::worded),
        "cause": point.error().map(|error| <&str>::from(error.cause())),
    });
    if table.objective().is_some() {
        fields["objective"] = json!(point.objective());
        fields["objective_error"] = json!(point.objective_error());
        fields["feasible"] = json!(point.is_feasible());
    }
    fields
}
