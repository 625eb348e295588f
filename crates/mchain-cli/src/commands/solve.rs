//! `mchain solve`

use std::path::PathBuf;
use std::time::Instant;

use mchain::plot::Picture;
use mchain::{Chain, Derivatives, Differentiator, Loader, Result, Solution};
use mchain_front::options::{Results, Solving};
use mchain_front::output;
use mchain_front::report::{JointReport, MarginalReport, Report, Seconds};

use crate::flags::{Axes, Input, svg};
use crate::progress;

#[derive(clap::Args)]
pub struct Solve {
    #[command(flatten)]
    results: Results,

    /// Report the distribution of a state variable, or of a whole-valued expression such as 'sum(q)' (repeatable)
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    marginal: Vec<String>,

    /// Report the distribution of two variables or expressions together; its plot is a heat map (repeatable)
    #[arg(long, value_names = ["X", "Y"], num_args = 2)]
    joint: Vec<String>,

    /// Report each measure's derivative and elasticity by a parameter or field, given as in --set, or by each entry of a list (repeatable)
    #[arg(long, value_name = "PATH")]
    derivative: Vec<String>,

    /// Plot the marginal distributions (those named by --marginal, or else all), the tail of each passage, and measures against time
    #[arg(long, value_name = "FILE.svg", value_parser = svg)]
    plot: Option<PathBuf>,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    solving: Solving,

    #[command(flatten)]
    axes: Axes,
}

impl Solve {
    pub fn run(self) -> Result<()> {
        let (common, out) = (&self.input.common, &self.results.out);
        out.iter().try_for_each(|path| mchain_io::check_distribution_path(path))?;
        out.iter().chain(&self.plot).try_for_each(|path| output::check_destination(path, &common.path))?;
        let (solution, derivatives, seconds) =
            self.input.run(self.solving.stopping.deadline.limit(), || self.solve())?;

        let mut report = Report { seconds, derivatives: &derivatives, ..Report::of(&solution) };
        if common.json {
            report.residual = solution.residual();
        } else {
            report.add_lists(&solution);
        }
        report.rtol = self.solving.stopping.relative_tolerance();
        report.error.relative = self.solving.stopping.entrywise.then(|| solution.relative_error());
        report
            .warnings
            .extend(derivatives.iter().flat_map(Derivatives::warnings).cloned().chain(self.solving.unused()));
        report.marginals =
            self.marginal.iter().map(|name| MarginalReport::of(&solution, name)).collect::<Result<_>>()?;
        report.joints = self.joints().map(|[x, y]| JointReport::of(&solution, x, y)).collect::<Result<_>>()?;
        if let Some(path) = &self.plot {
            self.picture(&solution)?.write(path)?;
        }
        if let Some(path) = out {
            mchain::write_distribution(path, solution.chain(), solution.pi())?;
            report.pi = None;
        }
        report.print(common.json)
    }

    fn joints(&self) -> impl Iterator<Item = &[String; 2]> {
        self.joint.as_chunks().0.iter()
    }

    /// The heat maps, and the usual charts unless only heat maps were asked for.
    fn picture(&self, solution: &Solution) -> Result<Picture> {
        let mut picture = Picture::new(Vec::new());
        for [x, y] in self.joints() {
            picture = picture.followed_by(Picture::of_joint(solution, x, y, self.axes.scales())?);
        }
        if self.joint.is_empty() || !self.marginal.is_empty() {
            picture = picture.followed_by(Picture::of_solution(solution, &self.marginal, self.axes.scales())?);
        }
        Ok(picture)
    }

    fn solve(&self) -> Result<(Solution, Vec<Derivatives>, Seconds)> {
        let solver = self.solving.solver(&self.input.reading)?.observer(progress::observer());
        let start = Instant::now();
        let (chain, differentiator) = self.load()?;
        self.marginal.iter().chain(&self.joint).try_for_each(|expression| chain.check_marginal(expression))?;
        let read = Instant::now();
        let solution =
            if self.plot.is_some() { solver.clone().passage_curves() } else { solver.clone() }.solve(&chain)?;
        drop(chain);
        let derivatives = differentiator.map(|differentiator| differentiator.run(&solver, &solution)).transpose()?;
        Ok((solution, derivatives.unwrap_or_default(), Seconds::since(start, read)))
    }

    /// `loader`, told what will be shown, since that decides which parts may be lumped.
    fn for_output(&self, loader: Loader) -> Loader {
        let loader = self.marginal.iter().chain(&self.joint).fold(loader, Loader::for_marginal);
        if self.input.common.json || self.results.out.is_some() { loader } else { loader.measures_only() }
    }

    fn load(&self) -> Result<(Chain, Option<Differentiator>)> {
        if self.derivative.is_empty() {
            return Ok((self.input.chain(|loader| self.for_output(loader))?, None));
        }
        let (spec, loader) = self.input.spec(None)?;
        let loader = self.for_output(loader);
        Ok((loader.build(&spec)?, Some(Differentiator::new(&spec, &loader, &self.derivative)?)))
    }
}
