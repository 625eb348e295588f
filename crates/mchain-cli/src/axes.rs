//! The flags that choose the scales of a plot.

use clap::Args;
use mchain::plot::{Scale, Scales};
use mchain_front::options::named;

#[derive(Args, Debug)]
#[command(next_help_heading = "Plots")]
pub struct Axes {
    /// The scale across: linear or log [default: by the values]
    #[arg(long, value_name = "SCALE", value_parser = named::<Scale>, requires = "plot")]
    x_scale: Option<Scale>,

    /// The scale of the probabilities, measures or factors: linear or log [default: by the values]
    #[arg(long, value_name = "SCALE", value_parser = named::<Scale>, requires = "plot")]
    y_scale: Option<Scale>,
}

impl Axes {
    pub fn scales(&self) -> Scales {
        Scales { x: self.x_scale, y: self.y_scale }
    }
}
