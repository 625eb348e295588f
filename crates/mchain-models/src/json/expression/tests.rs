//! Expressions from text to value.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::parser::MAX_DEPTH;
use super::*;
use crate::engine::Item;
use crate::json::{Parameters, decode_object, evaluate_parameters};

/// The value of `text` where `q` is 3, the array `x` is [4, 0], and the parameters are those below.
fn evaluate(text: &str) -> Result<f64, String> {
    let parameters =
        serde_json::json!({"lambda": 0.5, "mu": [1, "2 * k", 8], "k": 3, "P": [[1, 2], "mu", [5], [6, 7]], "for": 9});
    let parameters: Parameters = decode_object(parameters.as_object().unwrap().iter(), None).unwrap();
    let mut scope = evaluate_parameters(&parameters).unwrap();
    let variable = |index| Item::Value(Expression::Variable(index));
    scope.define("q", variable(0));
    scope.define("x", Item::list("x".into(), vec![variable(1), variable(2)]));
    let expression = Formula::Text(text.into()).compile("", &scope).map_err(|error| error.to_string())?;
    let values = [3.0, 4.0, 0.0];
    expression.fault(&values, &[]).map_or(Ok(expression.evaluate(&values)), |(what, _)| Err(what))
}

#[test]
fn lists_are_indexed_and_reduced() {
    for (text, expected) in [
        ("mu[1] + mu[q - 1] + x[x[1]]", 18.0),
        ("P[q][1] + P[1][q - 1]", 15.0),
        ("sum(mu) + min(x) + max(P)", 23.0),
        ("sum(P[q]) + max(P[0])", 15.0),
        ("sum(mu[i] * i for i in k)", 22.0),
        ("sum(1 for i in 4 for j in i) + sum(q for i in 0)", 6.0),
        ("max(min(P[i][j] for j in 2) for i in 2)", 1.0),
        ("sum(if(i < 2, x[i], for) for i in k)", 13.0),
        ("q < 3 && mu[q] > 0", 0.0),
        ("`q` + sum(1, 2)", 6.0),
    ] {
        assert_eq!(evaluate(text), Ok(expected), "{text}");
    }
    for (text, words) in [
        ("1 + mu[q]", "mu[3] is out of range"),
        ("P[2][1] > 0", "P[2][1] is out of range"),
        ("x[mu[0 - 1]]", "mu[-1] is out of range"),
        ("mu[lambda]", "mu[0.5]"),
        ("1 + factorial(-q)", "factorial(-3) has no value"),
        ("factorial(lambda)", "factorial(0.5) has no value"),
        ("binomial(q, lambda)", "binomial(3, 0.5) has no value"),
        ("P[0] + 1", "P[i][j]"),
        ("q[0]", "not a list"),
        ("P[0, 1]", "P[i][j]"),
        ("min(q)", "single number"),
        ("min(i for i in 0)", "no terms"),
        ("sum(i for i in q)", "cannot depend on the state"),
        ("sum(1 for k in 2)", "taken"),
        ("sum(1 for i in 1e4 for j in 1e4)", "loops pass 2,000,000"),
    ] {
        let message = evaluate(text).unwrap_err();
        assert!(message.contains(words), "{text}: {message}");
    }
}

#[test]
fn habits_from_other_languages_get_their_own_help() {
    for (text, help) in [
        ("not (q > 1)", "`!`"),
        ("not q", "`!`"),
        ("q > 1 and q < 5", "`&&`"),
        ("q =< 3", "`<=`"),
        ("q => 3", "`>=`"),
        ("q <> 3", "`!=`"),
        ("q ~= 3", "`!=`"),
        ("q' = q + 1", "the variable is the key"),
        ("q += 1", "in full"),
        ("q++", "in full"),
        ("50%", "0.5"),
        ("50% * q", "0.5"),
        ("q ** 2", "`^`"),
        ("comb(q, 2)", "binomial"),
        ("0,5", "decimal point"),
        ("True", "lower case"),
        ("sum(i for i in range(k))", "count alone"),
        ("L", "the names that can be used here are"),
    ] {
        let message = evaluate(text).unwrap_err();
        assert!(message.split("help:").nth(1).unwrap().contains(help), "{text}: {message}");
    }
}

#[test]
fn operators_have_the_usual_precedence() {
    for (text, expected) in [
        ("-2^2 + 7/2", -0.5),
        ("2^q^2", 512.0),
        ("2^-1 * 4", 2.0),
        ("10 - q - 2", 5.0),
        ("24 / q / 2", 4.0),
        ("1 + 2*q - 4/2", 5.0),
        ("(1 + 2) * -q", -9.0),
        ("1 || 0 && 0", 1.0),
        ("q*2 + 1 >= 7 && q != 2", 1.0),
        ("q < 4 == q > 2", 1.0),
        ("!q + 1", 1.0),
        ("(q < 3) + 2*(q <= 3) + 4*(q > 3) + 8*(q >= 3) + 16*(q == 3) + 32*(q < 3.5) + 64*(q > 2.5)", 122.0),
        ("(0 - 1) % q + 7 % q", 3.0),
        ("min(q, 5, 2) + max(q, lambda)", 5.0),
        ("abs(-q) + floor(-lambda) + ceil(lambda) + exp(0) + log(1)", 4.0),
        ("if(q <= 2, 10, 20) + true + false", 21.0),
        ("sqrt(q + 1) + factorial(0) + factorial(q)", 9.0),
        ("binomial(5, q) + binomial(q, 4) + binomial(q, -1) + binomial(-q, 0) + binomial(0, 0)", 11.0),
        ("(binomial(52, 26) - 495918532948104) + (factorial(20) - 2432902008176640000)", 0.0),
        ("1.5e1 + .5 + 2E-1*5", 16.5),
    ] {
        assert_eq!(evaluate(text), Ok(expected), "{text}");
    }
}

#[test]
fn nan_spreads_unless_it_is_never_evaluated() {
    for text in
        ["log(-q) > 1", "!(0/0)", "min(0/0, q)", "if(0/0, 1, 2)", "0/0 || 1", "q && 0/0", "1^log(-q)", "q < 0/0"]
    {
        assert!(evaluate(text).unwrap().is_nan(), "{text}");
    }
    for text in ["q > 0 || 0/0", "!(q < 0 && 0/0)", "if(q, 1, 0/0)", "min(q/0, 1)"] {
        assert_eq!(evaluate(text), Ok(1.0), "{text}");
    }
}

#[test]
fn a_fault_is_placed_and_a_correction_suggested() {
    for (text, place, help) in [
        ("2 * lamda", "character 5 of", "`lambda`"),
        ("flor(q)", "character 1 of", "`floor`"),
        ("q = 3", "character 3 of", "`==`"),
        ("0 < q < 5", "character 7 of", "&&"),
        ("2 q", "character 3 of", "operator"),
        ("(q + 1", "the end of", "`)`"),
        ("q +", "the end of", "a number"),
        ("if(q, 1)", "character 1 of", "3 arguments"),
        ("1e999", "character 1 of", "finite"),
    ] {
        let message = evaluate(text).unwrap_err();
        assert!(message.contains(place) && message.contains(help), "{message}");
    }
}

#[test]
fn length_is_free_and_depth_is_limited() {
    assert_eq!(evaluate(&["q"; 200_000].join("+")), Ok(600_000.0));
    let every_precedence = "0 || 1 && 1 == 0 < q + q * (".repeat(MAX_DEPTH - 1) + "q" + &")".repeat(MAX_DEPTH - 1);
    assert_eq!(evaluate(&every_precedence), Ok(1.0));
    for opener in ["(", "-", "!", "q^", "abs("] {
        assert!(evaluate(&opener.repeat(100_000)).unwrap_err().contains("nested"), "{opener}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

    #[test]
    fn any_text_gives_a_value_or_a_placed_fault(text in r"(q|if|min| for i in |[-+*/%^!<>=&|(),.e0-9 λ−`]){0,12}") {
        prop_assert!(evaluate(&text).err().is_none_or(|message| message.contains(", at ")));
    }
}
