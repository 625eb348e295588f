use super::*;

fn read(rows: [[f64; 2]; 2], meaning: Meaning, reading: Reading<'_>) -> Result<Chain> {
    Matrix::from_dense(&rows)?.into_chain_with(meaning, &reading)
}

fn detect(rows: [[f64; 2]; 2]) -> Result<Chain> {
    read(rows, Meaning::Detect, Reading::default())
}

#[track_caller]
fn assert_refused(chain: Result<Chain>, words: &[&str]) {
    let message = chain.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn sums_tell_rates_from_probabilities() {
    let rates = detect([[-3.0, 3.0], [0.0, 0.0]]).unwrap();
    assert_eq!((rates.is_discrete(), rates.generator().exit_rates()), (false, &[3.0, 0.0][..]));
    let steps = detect([[0.75, 0.25], [1.0, 0.0]]).unwrap();
    assert_eq!((steps.self_loops(), steps.generator().exit_rates()), (Some(&[0.75, 0.0][..]), &[0.25, 1.0][..]));
    assert!(rates.warnings().is_empty() && steps.warnings().is_empty());
}

#[test]
fn an_exact_fit_by_columns_wins_over_a_rough_one_by_rows() {
    let chain = detect([[-128.0, 129.0], [128.0, -129.0]]).unwrap();
    assert_eq!(chain.generator().exit_rates(), [128.0, 129.0]);
    assert!(chain.warnings()[0].contains("column"));
}

#[test]
fn a_rough_row_is_rescaled_with_a_warning_up_to_the_limit() {
    let chain = detect([[0.4925, 0.4925], [0.2, 0.8]]).unwrap();
    assert_eq!(chain.generator().exit_rates()[0], 0.5);
    assert!(chain.warnings()[0].contains("row 0 sums to 0.985"));
    assert_refused(detect([[0.492, 0.492], [0.2, 0.8]]), &["row 0 sums to 0.984", "Meaning::Counts"]);
    assert_refused(detect([[-1e-20, 2e-20], [5.0, -5.0]]), &["row 0 sums to 1e-20", "Meaning::Rates"]);
}

#[test]
fn an_empty_row_absorbs_except_among_probabilities() {
    let rows = [[0.25, 0.75], [0.0, 0.0]];
    assert_refused(detect(rows), &["row 1 sums to 0", "absorbing"]);
    let lenient = Reading { empty_rows_absorb: true, ..Reading::default() };
    for chain in [read(rows, Meaning::Counts, Reading::default()), read(rows, Meaning::Probabilities, lenient)] {
        assert_eq!(chain.unwrap().self_loops(), Some(&[0.25, 1.0][..]));
    }
}

#[test]
fn rates_ignore_the_diagonal_but_warn_of_a_transposed_generator() {
    let chain = read([[-1.0, 2.0], [1.0, -2.0]], Meaning::Rates, Reading::default()).unwrap();
    assert_eq!(chain.generator().exit_rates(), [2.0, 1.0]);
    assert!(chain.warnings()[0].contains("transpose"));
}

#[test]
fn a_model_is_checked_but_never_transposed() {
    let model = Reading {
        naming: Naming::JsonPath("matrix"),
        never_transpose: true,
        check_diagonal: true,
        ..Reading::default()
    };
    assert_eq!(read([[0.0, 1.0], [2.0, 0.0]], Meaning::Rates, model).unwrap().generator().exit_rates(), [1.0, 2.0]);
    assert_refused(read([[-1.0, 2.0], [1.0, -2.0]], Meaning::Rates, model), &["matrix.1 sums to -1", "transpose"]);
    assert_refused(read([[0.5, 0.5], [0.5, 0.5]], Meaning::Rates, model), &["matrix.0 sums to 1"]);
    assert_refused(read([[0.0, 1.0], [-2.0, 2.0]], Meaning::Rates, model), &["matrix.1.0 is negative: -2"]);
}

#[test]
fn counts_are_not_negative_and_stay_in_range() {
    assert_refused(read([[-1.0, 1.0], [1.0, 1.0]], Meaning::Counts, Reading::default()), &["column 0 is negative"]);
    assert_refused(read([[1e308, 1e308], [1.0, 1.0]], Meaning::Counts, Reading::default()), &["row 0 is too large"]);
}

#[test]
fn a_meaning_reads_back_from_its_name() {
    for meaning in Meaning::ALL {
        assert_eq!(meaning.to_string().parse::<Meaning>().unwrap(), meaning);
    }
    assert!("odds".parse::<Meaning>().is_err());
}

#[test]
fn of_two_rough_fits_the_closer_wins_and_the_other_is_named() {
    let by_columns = detect([[0.995, 0.0003], [0.0049, 0.9997]]).unwrap();
    assert_eq!(by_columns.generator().exit_rates(), [0.0049 / 0.9999, 0.0003]);
    assert!(by_columns.warnings()[0].contains("columns sum to 1 more closely"));
    assert_eq!(by_columns.interpretation(), Some("2 × 2 probabilities, columns are the states left"));
    let by_rows = detect([[0.995, 0.0049], [0.0003, 0.9997]]).unwrap();
    assert_eq!(by_rows.generator(), by_columns.generator());
    assert!(by_rows.warnings()[0].contains("columns sum to about 1 too"));
}

#[test]
fn sums_within_the_silent_slack_still_tell_columns_from_rows_where_states_are_seldom_left() {
    let chain = detect([[1.0 - 1e-11, 3e-11], [1e-11, 1.0 - 3e-11]]).unwrap();
    assert_eq!(chain.generator().exit_rates(), [1e-11, 3e-11]);
    assert!(detect([[1.0, 1e-17], [3e-17, 1.0]]).unwrap().warnings().is_empty());
}

#[test]
fn labels_settle_the_direction() {
    let by_columns = Reading { sources: Some(Axis::Columns), ..Reading::default() };
    let chain = read([[3.0, 2.0], [1.0, 2.0]], Meaning::Counts, by_columns).unwrap();
    assert_eq!((chain.generator().exit_rates(), chain.warnings().len()), (&[0.25, 0.5][..], 0));
    assert_refused(read([[0.5, 0.5], [0.4, 0.5]], Meaning::Detect, by_columns), &["column 0 sums to 0.9"]);
}

#[test]
fn percentages_that_sum_down_the_columns_are_noticed() {
    let percentages = [[90.0, 30.0], [10.0, 70.0]];
    assert_refused(detect(percentages), &["columns all sum to 100"]);
    assert!(read(percentages, Meaning::Counts, Reading::default()).unwrap().warnings()[0].contains("all sum to 100"));
}

#[test]
fn a_diagonal_that_rounding_took_below_zero_is_zero() {
    let chain = detect([[-2e-16, 1.0], [0.5, 0.5]]).unwrap();
    assert_eq!((chain.self_loops(), chain.warnings().len()), (Some(&[0.0, 0.5][..]), 0));
}
