//! The `delay` of a transition: the ways to write one, and the phase-type distribution that each stands for.

mod phase_type;
#[cfg(test)]
mod tests;
mod three_moments;

use mchain_core::sum::sum;
use mchain_core::{Delay, Error, Result, Warning, text};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::Item;
use crate::json::fields::{Diagonal, Probability, Rows, check_length, order, sparse_rates};
use crate::json::{Formula, Indices, Parameter, Scope};
use crate::kinds::balance;
use crate::wording::{abridged, suggestion};
use phase_type::{MOMENT_ROUNDING, MOST_FITTED_PHASES, PhaseType};
use three_moments::{Moments, first_where};

/// The most phases of a delay that is not fitted. Each is a variable of the state.
const MOST_PHASES: usize = 1000;

const SHAPES: [&str; 3] = ["lognormal", "gamma", "weibull"];

/// For the schema: a list is written out, or is the name of a parameter.
const LIST_TYPES: [&str; 3] = ["array", "string", "null"];

/// The time for which a clock runs: `mean` with `erlang`, or with `cv` and perhaps `shape`; `moments`; `samples`; or
/// `initial` with `S`. It may use parameters and indices, but not the state.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Delay", extend("oneOf" = [
    {"required": ["mean", "erlang"]}, {"required": ["mean", "cv"]}, {"required": ["moments"]},
    {"required": ["samples"]}, {"required": ["initial", "S"]}]))]
pub(super) struct DelaySpec {
    /// The mean time.
    #[schemars(extend("exclusiveMinimum" = 0))]
    mean: Option<Formula>,
    /// The number of equal exponential stages.
    #[schemars(extend("minimum" = 1, "maximum" = MOST_PHASES, "multipleOf" = 1))]
    erlang: Option<Formula>,
    /// The coefficient of variation: the standard deviation over the mean.
    #[schemars(extend("exclusiveMinimum" = 0))]
    cv: Option<Formula>,
    /// The distribution whose third moment is matched too.
    #[schemars(extend("enum" = [SHAPES[0], SHAPES[1], SHAPES[2], null]))]
    shape: Option<String>,
    /// The means of the time, of its square and of its cube.
    #[schemars(extend("type" = LIST_TYPES, "minItems" = 3, "maxItems" = 3, "items" = {"exclusiveMinimum": 0}))]
    moments: Option<Parameter>,
    /// Observed times, whose first three moments are matched.
    #[schemars(extend("type" = LIST_TYPES, "items" = {"minimum": 0}))]
    samples: Option<Parameter>,
    /// The probability of starting in each phase.
    #[schemars(extend("type" = LIST_TYPES, "items" = {"minimum": 0, "maximum": 1}))]
    initial: Option<Parameter>,
    /// The sub-generator by which the phase moves. Minus a row's sum is the rate at which the time ends.
    #[serde(rename = "S")]
    #[schemars(extend("type" = LIST_TYPES, "items" = {"type": ["array", "string"]}))]
    sub_generator: Option<Parameter>,
}

/// A delay's distribution, and what a report says of it.
pub(super) struct Distribution {
    pub phases: PhaseType,
    pub summary: Delay,
}

/// Where a delay is written, and what its expressions can use.
pub(super) struct DelayContext<'a> {
    pub path: &'a str,
    /// Its name in the report.
    pub name: &'a str,
    pub scope: &'a Scope,
    pub indices: &'a Indices<'a>,
}

impl DelaySpec {
    pub(super) fn distribution(&self, context: &DelayContext, warnings: &mut Vec<Warning>) -> Result<Distribution> {
        let keys = [
            ("mean", self.mean.is_some()),
            ("erlang", self.erlang.is_some()),
            ("cv", self.cv.is_some()),
            ("shape", self.shape.is_some()),
            ("moments", self.moments.is_some()),
            ("samples", self.samples.is_some()),
            ("initial", self.initial.is_some()),
            ("S", self.sub_generator.is_some()),
        ];
        let keys: Vec<_> = keys.into_iter().filter(|&(_, is_given)| is_given).map(|(key, _)| key).collect();
        match (keys.len(), self) {
            (2, Self { mean: Some(mean), erlang: Some(stages), .. }) => context.erlang(mean, stages),
            (2, Self { mean: Some(mean), cv: Some(cv), .. }) => context.by_variation(mean, cv, None),
            (3, Self { mean: Some(mean), cv: Some(cv), shape: Some(shape), .. }) => {
                context.by_variation(mean, cv, Some(shape))
            }
            (1, Self { moments: Some(moments), .. }) => context.by_moments(moments),
            (1, Self { samples: Some(samples), .. }) => context.by_samples(samples),
            (2, Self { initial: Some(start), sub_generator: Some(matrix), .. }) => {
                context.as_given(start, matrix, warnings)
            }
            _ => {
                let given = if keys.is_empty() { "no keys".to_owned() } else { format!("`{}`", keys.join("`, `")) };
                Err(Error::input(format!("{} has {given}, which is no distribution", context.path)).with_help(
                    "give `mean` with `erlang`, `mean` with `cv` and perhaps `shape`, `moments`, `samples`, or \
                     `initial` with `S`",
                ))
            }
        }
    }
}

impl DelayContext<'_> {
    fn erlang(&self, mean: &Formula, stages: &Formula) -> Result<Distribution> {
        let (mean, stages) = (self.mean(mean)?, self.number("erlang", stages)?);
        if !((1.0..=MOST_PHASES as f64).contains(&stages) && stages.fract() == 0.0) {
            let help = format!("write a whole number of stages, from 1 to {}", text::count(MOST_PHASES));
            return Err(self.refusal("erlang", &format!("is {}", text::number(stages)), &help));
        }
        self.described(PhaseType::erlang(stages as usize).stretched(mean), mean, stages.sqrt().recip(), false)
    }

    fn by_variation(&self, mean: &Formula, cv: &Formula, shape: Option<&String>) -> Result<Distribution> {
        let (mean, cv) = (self.mean(mean)?, self.number("cv", cv)?);
        if cv < 0.0 || !(cv * cv).is_finite() {
            let help = "write the standard deviation over the mean";
            return Err(self.refusal("cv", &format!("is {}", text::number(cv)), help));
        }
        let second = 1.0 + cv * cv;
        let fit = match shape.map(String::as_str) {
            None => PhaseType::with_variance(cv * cv),
            Some("lognormal") => Moments { second, third: second.powi(3) }.fit(),
            Some("gamma") => Moments { second, third: second * (2.0 * second - 1.0) }.fit(),
            Some("weibull") => weibull_moments(second).fit(),
            Some(other) => {
                let fault = format!("cannot be `{}`", abridged(other));
                return Err(self.refusal("shape", &fault, &suggestion(other, "shapes", SHAPES)));
            }
        };
        self.fitted("cv", fit, mean, cv)
    }

    fn by_moments(&self, moments: &Parameter) -> Result<Distribution> {
        let moments = self.list("moments", moments)?;
        let &[mean, second, third] = &moments[..] else {
            let help = "give 3: the means of the time, of its square and of its cube";
            return Err(self.refusal("moments", &format!("has {} entries", moments.len()), help));
        };
        let moments = Moments { second: second / mean / mean, third: third / mean / mean / mean };
        let broken = if mean <= 0.0 {
            format!("m1 > 0, as m1 is {}", text::number(mean))
        } else if moments.variance() < -MOMENT_ROUNDING {
            format!("m2 > m1², as m2 is {} and m1² is {}", text::number(second), text::number(mean * mean))
        } else if moments.variance() > MOMENT_ROUNDING && moments.third <= moments.second.powi(2) {
            let [left, right] = [mean * third, second * second].map(text::number);
            format!("m1 × m3 > m2², as m1 × m3 is {left} and m2² is {right}")
        } else {
            return self.fitted("moments", moments.fit(), mean, moments.variance().max(0.0).sqrt());
        };
        let help = "give the raw moments m1, m2 and m3: the means of the time, of its square and of its cube";
        Err(self.refusal("moments", &format!("are impossible: they break {broken}"), help))
    }

    fn by_samples(&self, samples: &Parameter) -> Result<Distribution> {
        let samples = self.list("samples", samples)?;
        if let Some(place) = samples.iter().position(|&time| time < 0.0) {
            let fault = format!("is {}", text::number(samples[place]));
            return Err(self.refusal(&format!("samples.{place}"), &fault, "a time is not negative"));
        }
        let moment =
            |unit: f64, power| sum(samples.iter().map(|time| (time / unit).powi(power))) / samples.len() as f64;
        let mean = moment(1.0, 1);
        if mean == 0.0 {
            return Err(self.refusal("samples", "are all 0", "a transition that takes no time has a `weight`"));
        }
        let moments = Moments { second: moment(mean, 2), third: moment(mean, 3) };
        self.fitted("samples", moments.fit(), mean, moments.variance().max(0.0).sqrt())
    }

    fn as_given(&self, start: &Parameter, matrix: &Parameter, warnings: &mut Vec<Warning>) -> Result<Distribution> {
        let [start_path, matrix_path] = ["initial", "S"].map(|key| format!("{}.{key}", self.path));
        let (start, matrix) = (self.list("initial", start)?, self.matrix("S", matrix)?);
        let phases = order(&matrix_path, &matrix)?;
        if phases > MOST_PHASES {
            let help = format!("use at most {}", text::count(MOST_PHASES));
            return Err(self.refusal("S", &format!("has {} phases", text::count(phases)), &help));
        }
        check_length(&start_path, start.len(), phases, "row of `S`")?;
        let probability = |(phase, &chance): (usize, &f64)| {
            Probability::try_from(chance).map_err(|expected| {
                let fault = format!("is {}", text::number(chance));
                self.refusal(&format!("initial.{phase}"), &fault, &format!("write {expected}"))
            })
        };
        let start = start.iter().enumerate().map(probability).collect::<Result<Vec<_>>>()?;
        let exit_rate = |(phase, row): (usize, &Vec<_>)| balance::exit_rate(&matrix_path, phase, row);
        let given = PhaseType {
            start: balance::distribution(&start_path, &start, warnings)?,
            moves: sparse_rates(&matrix_path, &matrix, Diagonal::Ignored)?,
            exits: matrix.entries(&matrix_path)?.iter().enumerate().map(exit_rate).collect::<Result<_>>()?,
        };
        let [mean, second] = given.moments()?;
        if !mean.is_finite() {
            let help = "from every phase that is reached, let the moves lead to a row that sums to less than 0";
            return Err(self.refusal("S", "has phases from which the time never ends", help));
        }
        self.described(given, mean, (second / mean / mean - 1.0).sqrt(), false)
    }

    /// The distribution for a `fit` of mean 1 to what was written at `key`.
    fn fitted(&self, key: &str, fit: Option<PhaseType>, mean: f64, cv: f64) -> Result<Distribution> {
        let stages = "write {\"mean\": m, \"erlang\": k}, whose cv is 1 / sqrt(k)";
        match fit {
            Some(fit) => self.described(fit.stretched(mean), mean, cv, true),
            None if cv * cv <= MOMENT_ROUNDING => {
                Err(self.refusal(key, "would make the time fixed, with a cv of 0, which no phases can", stages))
            }
            None => {
                let fault = format!("would need over {MOST_FITTED_PHASES} phases, at a cv of {}", text::number(cv));
                let is_regular = PhaseType::with_variance(cv * cv).is_none();
                let help = if is_regular { stages } else { "give only `mean` and `cv`, or `mean` and `erlang`" };
                Err(self.refusal(key, &fault, help))
            }
        }
    }

    fn described(&self, phases: PhaseType, mean: f64, cv: f64, is_fitted: bool) -> Result<Distribution> {
        if !phases.rates().all(f64::is_normal) || phases.exits.iter().all(|&rate| rate == 0.0) {
            return Err(Error::input(format!("{} has rates beyond the range of a double", self.path))
                .with_help("use another unit of time"));
        }
        let summary = Delay::new(self.name.to_owned(), phases.phases(), mean, cv, is_fitted);
        Ok(Distribution { phases, summary })
    }

    fn mean(&self, mean: &Formula) -> Result<f64> {
        match self.number("mean", mean)? {
            mean if mean > 0.0 => Ok(mean),
            mean => {
                let help = "write a time above 0; a transition that takes no time has a `weight`";
                Err(self.refusal("mean", &format!("is {}", text::number(mean)), help))
            }
        }
    }

    fn number(&self, key: &str, formula: &Formula) -> Result<f64> {
        let item = self.item(key, &Parameter::Other(formula.clone()))?;
        item.number().ok_or_else(|| self.refusal(key, "is a list", "write one number"))
    }

    fn list(&self, key: &str, list: &Parameter) -> Result<Vec<f64>> {
        let help = "write numbers in square brackets, or the name of a parameter that is such a list";
        self.item(key, list)?.numbers().ok_or_else(|| self.refusal(key, "is not a list of numbers", help))
    }

    fn matrix(&self, key: &str, matrix: &Parameter) -> Result<Rows> {
        let rows = match self.item(key, matrix)? {
            Item::List(rows) => rows.items.iter().map(Item::numbers).collect(),
            Item::Value(_) => None,
        };
        rows.map(Rows::Dense)
            .ok_or_else(|| self.refusal(key, "is not a matrix", "write a list of rows, as in [[-2, 2], [0, -3]]"))
    }

    fn item(&self, key: &str, written: &Parameter) -> Result<Item> {
        written.evaluate(&format!("{}.{key}", self.path), self.scope, self.indices)
    }

    fn refusal(&self, key: &str, fault: &str, help: &str) -> Error {
        let place = if self.indices.is_empty() { String::new() } else { format!(", in `{}`", self.name) };
        Error::input(format!("{}.{key} {fault}{place}", self.path)).with_help(help)
    }
}

/// The moments of the Weibull distribution of mean 1 that has this `second` one.
fn weibull_moments(second: f64) -> Moments {
    /// One over the shape is below this wherever the second moment is finite.
    const HEAVIEST: f64 = 1000.0;
    let log_moment = |order: f64, inverse_shape: f64| {
        libm::lgamma(1.0 + order * inverse_shape) - order * libm::lgamma(1.0 + inverse_shape)
    };
    let inverse_shape = first_where(f64::MIN_POSITIVE, HEAVIEST, |inverse| log_moment(2.0, inverse) >= second.ln());
    Moments { second, third: log_moment(3.0, inverse_shape).exp() }
}
