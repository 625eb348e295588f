//! One binary, since each would link the whole solver again.
