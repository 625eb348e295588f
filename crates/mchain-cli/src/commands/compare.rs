//! `mchain compare`

use std::convert::identity;
use std::path::PathBuf;

use mchain::plot::Picture;
use mchain::{Comparison, Result, Warning};
use mchain_front::options::Comparing;
use mchain_front::output;
use mchain_front::report::ComparisonReport;

use crate::flags::{Axes, Input, svg};
use crate::progress;

#[derive(clap::Args)]
pub struct Compare {
    /// Plot the factors by splitting, or against omega
    #[arg(long, value_name = "FILE.svg", value_parser = svg)]
    plot: Option<PathBuf>,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    comparing: Comparing,

    #[command(flatten)]
    axes: Axes,
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let common = &self.input.common;
        self.plot.iter().try_for_each(|path| output::check_destination(path, &common.path))?;
        let (comparison, title, mut warnings) = self.input.run(self.comparing.deadline.limit(), || self.compare())?;
        warnings.extend_from_slice(comparison.warnings());
        if let Some(path) = &self.plot {
            Picture::of_comparison(&comparison, self.axes.scales()).titled(title.as_deref()).write(path)?;
        }
        let report = ComparisonReport::of(&comparison);
        output::print_report(common.json, &report, &warnings, |out| report.summarize(out))
    }

    /// The comparison, and the input's title and warnings.
    fn compare(&self) -> Result<(Comparison, Option<String>, Vec<Warning>)> {
        let Input { common, reading } = &self.input;
        let compare = self.comparing.comparer(reading).observer(progress::observer());
        if reading.is_m_matrix() {
            let matrix = reading.apply_to(common.loader()).load_m_matrix(&common.path)?;
            return Ok((compare.m_matrix(&matrix)?, None, Vec::new()));
        }
        let chain = self.input.chain(identity)?;
        Ok((compare.chain(&chain)?, chain.title().map(str::to_owned), mchain_front::warnings_of_finite(&chain)))
    }
}
