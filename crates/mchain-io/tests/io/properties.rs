use mchain_core::{Chain, Generator, Meaning};
use mchain_io::{Source, export, read_vector, write_distribution};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use crate::{budget, read_as, read_file};

const SAMPLES: [&str; 8] = [
    "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 -1\n2 1 1\n",
    "%%MatrixMarket matrix array real general\n2 2\n0\n1\n1\n0\n",
    "Title;;\n;a;\"b\"\nb;0,5;50%\na;1/2;0,5\n",
    ",0,1\n0,,1\n1,1,\n",
    "from,to,rate\na,b,1\nb,a,2\n",
    "[[0, 1], [1, 0]]",
    "2 2\n0 1 1 go\n1 0 2\n# States\n(x)\n0:(1)\n1:(2)\n# Labels\n0=\"init\"\n0: 0\n# Transition rewards\n2 1\n0 1 1\n",
    "@type: CTMC\n@reward_models\nr\n@nr_states\n2\n@model\nstate 0 !1 [1] init\naction 0 [2]\n1 : 1\nstate 1 [0]\n",
];
const SPLICES: [&str; 20] = [
    "",
    "\n",
    "\r",
    ",",
    ";",
    "\t",
    " ",
    "\"",
    "#",
    "%",
    "[",
    "]",
    ":",
    "-",
    ".",
    "0",
    "é",
    "\u{a0}",
    "1e308",
    "4294967295",
];

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn magnitudes() -> impl Strategy<Value = f64> {
    (1.0..10.0, -300..300).prop_map(|(digits, exponent): (f64, i32)| digits * 10_f64.powi(exponent))
}

fn generators() -> impl Strategy<Value = Generator> {
    (1..8_usize).prop_flat_map(|states| {
        let transitions = prop::collection::vec((0..states, 0..states, magnitudes()), 0..20);
        transitions.prop_map(move |transitions| Generator::from_transitions(states, transitions).unwrap())
    })
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn an_exported_chain_reads_back_exactly(generator in generators(), name in select(&["q.mtx", "q.mtx.gz", "q.tra", "q.tra.gz"])) {
        let folder = tempfile::tempdir().unwrap();
        export(&folder.path().join(name), &generator.clone().into()).unwrap();
        let chain = read_file(&folder.path().join(name)).unwrap();
        prop_assert_eq!(chain.generator(), &generator);
    }

    #[test]
    fn a_written_distribution_reads_back_exactly(
        states in prop::collection::btree_map("[-=+@#%/'\",;\t\n aé01.]{0,4}", magnitudes(), 1..5),
        has_names: bool,
    ) {
        let (names, pi): (Vec<_>, Vec<_>) = states.into_iter().unzip();
        let mut chain = Chain::new(Generator::from_transitions(pi.len(), []).unwrap());
        if has_names {
            chain = chain.with_names(names).unwrap();
        }
        let folder = tempfile::tempdir().unwrap();
        for path in ["pi.csv", "pi.npy", "pi.json.gz"].map(|name| folder.path().join(name)) {
            write_distribution(&path, &chain, &pi).unwrap();
            prop_assert_eq!(&read_vector(Source::open(&path).unwrap(), &chain, budget()).unwrap(), &pi);
        }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn rates_survive_any_layout_of_a_table(
        rates in prop::collection::vec(select(&[0_u32, 0, 1, 2, 3, 17]), 16),
        size in 2..=4_usize,
        delimiter in select(&[",", ";", "\t", " ", ", "]),
        (prefix, first) in (select(&["", "s"]), 0..=1_usize),
        corner in select(&[None, Some(""), Some("state")]),
        title in select(&["", "Rates\n", "Rates of plant 7, per hour\n\n", "# by hand\n"]),
        shift in 0..4_usize,
    ) {
        let name = |state: usize| format!("{prefix}{}", state + first);
        let header: Vec<_> = corner.map(String::from).into_iter().chain((0..size).map(name)).collect();
        let mut table = format!("{title}{}\n", header.join(delimiter));
        for state in (0..size).map(|row| (row + shift) % size) {
            let values = rates[state * size..][..size].iter().map(u32::to_string);
            table += &(std::iter::once(name(state)).chain(values).collect::<Vec<_>>().join(delimiter) + "\n");
        }
        let transitions = (0..size * size).map(|place| (place / size, place % size, f64::from(rates[place])));
        let chain = read_as("q.csv", &table, Meaning::Rates).map_err(|error| TestCaseError::fail(format!("{table}{error}")))?;
        prop_assert_eq!(chain.generator(), &Generator::from_transitions(size, transitions).unwrap(), "{}", table);
    }

    #[test]
    fn damaged_input_is_read_or_refused_by_name(
        sample in select(&SAMPLES),
        edits in prop::collection::vec((any::<Index>(), 0..4_usize, select(&SPLICES)), 1..4),
        meaning in select(&[Meaning::Detect, Meaning::Counts]),
    ) {
        let mut bytes = sample.as_bytes().to_vec();
        for (place, length, splice) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + length), splice.bytes());
        }
        let pair = Chain::new(Generator::from_transitions(2, []).unwrap());
        let vector = Source::from_bytes("damaged", bytes.clone()).and_then(|source| read_vector(source, &pair, budget()));
        for error in [read_as("damaged", bytes, meaning).err(), vector.err()].into_iter().flatten() {
            prop_assert_eq!(error.diagnostic().file(), Some("damaged"));
        }
    }
}
