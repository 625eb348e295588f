//! The spelling of the options.

use mchain_split::{Pin, Relax, Splitting};

#[test]
fn options_read_and_print_as_on_the_command_line() {
    assert_eq!(Splitting::ALL.map(|splitting| splitting.to_string()), ["jacobi", "gs", "ags", "stair1", "stair2"]);
    assert_eq!("ags".parse::<Splitting>().unwrap(), Splitting::AntiGaussSeidel);
    assert_eq!("coupling".parse::<Relax>().unwrap(), Relax::Coupling);
    assert_eq!(["none", "17"].map(|word| word.parse::<Pin>().unwrap()), [Pin::None, Pin::State(17)]);
}

#[test]
fn a_misspelt_option_gets_the_nearest_and_the_choices() {
    let message = "heavyest".parse::<Pin>().unwrap_err().to_string();
    assert!(message.contains("did you mean `heaviest`?") && message.contains("last, heaviest, none"), "{message}");
}
