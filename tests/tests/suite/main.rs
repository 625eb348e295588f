//! One binary, since each would link the whole solver again.

mod cancellation;
mod chains;
mod choosing;
mod control;
mod cuts;
mod derivatives;
mod drift;
mod elimination;
mod exponential;
mod formulas;
mod gallery;
mod iteration;
mod manual;
mod own_model;
mod passages;
mod properties;
mod queues;
mod reducible;
mod repeating;
mod schema;
mod symmetry;
mod tails;
mod times;
mod unbounded;
mod warm_starts;
