use mchain_core::Error;
use mchain_core::memory::Budget;
use mchain_io::Source;

use crate::{assert_refused, assert_transitions, budget, gzip, read, read_file, tar};

/// `text` in each encoding, with each line end, gzipped and not.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for text in ["\n", "\r\n", "\r"].map(|line_end| text.replace('\n', line_end)) {
        let marked = format!("\u{feff}{text}");
        files.push(marked.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(marked.encode_utf16().flat_map(u16::to_be_bytes).collect());
        files.extend([marked.into_bytes(), text.clone().into_bytes()]);
        files.push(text.chars().map(|letter| u8::try_from(letter).unwrap()).collect());
    }
    files.iter().map(gzip).chain(files.clone()).collect()
}

#[test]
fn json_is_recognised_and_decoded_in_every_encoding() {
    let json = " {\n\"name\": \"Bewölkt\"\n}\n";
    for file in encodings(json) {
        let source = Source::from_bytes("model", file).unwrap();
        assert!(source.is_json());
        assert_eq!(source.into_text(budget()).unwrap(), json);
    }
}

#[test]
fn every_format_is_told_by_content_in_every_encoding() {
    for text in [
        "%%MatrixMarket matrix array real general\n% für\n2 2\n-1\n2\n1\n-2\n",
        ";für;über\nüber;2;-2\nfür;-1;1\n",
        "from,to,rate\nfür,über,1\nüber,für,2\n",
        "2 2\n0 1 1\n1 0 2\n",
        "ctmc\n0 1 1\n1 0 2\n",
        "@type: CTMC\n@nr_states\n2\n@model\nstate 0\naction 0\n1 : 1\nstate 1\naction 0\n0 : 2\n",
    ] {
        for file in encodings(text) {
            assert_transitions(read("input", &file), [[0.0, 1.0], [2.0, 0.0]], &file);
        }
    }
}

#[test]
fn gzip_is_read_to_its_end_and_checked() {
    assert_transitions(read("p.gz", [gzip("0,1\n"), gzip("1,0\n")].concat()), [[0.0, 1.0], [1.0, 0.0]], "two members");
    let packed = gzip("0,1\n1,0\n");
    assert_refused(read("p.gz", &packed[..packed.len() - 3]), &["p.gz", "cut short"]);
}

#[test]
fn endless_input_stops_at_a_limit() {
    let bomb = gzip(" \n".repeat(1 << 19)).repeat(1000);
    let text = Source::from_bytes("bomb.gz", bomb).unwrap().into_text(Budget::new(Some(8 << 20)));
    assert!(matches!(text, Err(Error::TooLarge(_))));
    let line = gzip("0".repeat(1 << 20)).repeat(1000);
    assert_refused(read("line.csv", &line), &["line is longer"]);
    assert_refused(read("line.tra", &line), &["line is longer"]);
}

#[test]
fn what_is_no_matrix_is_named() {
    for (content, words) in [
        (&b"PK\x03\x04\x14\0[Content_Types].xml"[..], &[".xlsx", "as CSV"][..]),
        (b"PK\x03\x04\x14\0indices.npy", &[".npz", "mmwrite"]),
        (b"MATLAB 5.0 MAT-file\0\x01IM", &[".mat", "find(P)"]),
        (b"\0\0\0\0\0\0", &["binary"]),
        (b"1\0\n\0", &["UTF-16 with no byte-order mark"]),
        (b"{\"type\": \"ctmc\", \"jani-version\": 1}", &["JANI"]),
        (b"const int N = 2;\nprocess Lamp() { on {= lit = true =} }", &["Modest"]),
        (b"toplevel \"T\";\n\"T\" and \"A\" \"B\";\n\"A\" lambda=0.5;", &["Galileo"]),
        (b"\n<!DOCTYPE html>", &["web page"]),
        (b"ctmc\nmodule queue\n  n : [0..3];\nendmodule\n", &["PRISM language", "as a model"]),
        (b"# type: sparse matrix\n1 2 1\n2 3 1\n3 1 1\n", &["Octave"]),
    ] {
        assert_refused(read("input", content), words);
    }
}

#[test]
fn a_missing_file_or_a_directory_is_bad_input() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("weather.csv"), "1").unwrap();
    assert_refused(read_file(&folder.path().join("wether.csv")), &["no such file", "weather.csv`?"]);
    assert!(matches!(read_file(folder.path()), Err(Error::Input(_))));
}

#[test]
fn padding_xz_and_a_tar_of_one_file_are_unwrapped() {
    let (table, long) = (b"0,1\n1,0\n".to_vec(), [&b"0,1\n1,0\n"[..], &[b'\n'; 100_000]].concat());
    // From `printf '0,1\n1,0\n' | xz --check=crc32`.
    let xz = b"\xfd\x37\x7a\x58\x5a\0\0\x01\x69\x22\xde\x36\x02\0\x21\x01\x16\0\0\0\x74\x2f\xe5\xa3\x01\0\
        \x07\x30\x2c\x31\x0a\x31\x2c\x30\x0a\0\xf8\xec\x37\x2b\0\x01\x1c\x08\x44\x60\x2a\xc8\x90\x42\x99\x0d\x01\0\0\0\0\x01\x59\x5a".to_vec();
    for file in [
        [gzip(&table), vec![0; 999]].concat(),
        xz,
        gzip(tar(&[("p.csv", table.clone())])),
        tar(&[("p.csv", long.clone())]),
    ] {
        assert_transitions(read("p", &file), [[0.0, 1.0], [1.0, 0.0]], file.len());
    }
    assert_refused(read("p", [gzip(&table), b"more".into()].concat()), &["damaged"]);
    for first in [table.clone(), long] {
        assert_refused(read("p", tar(&[("p.csv", first), ("q.csv", table.clone())])), &["several files"]);
    }
}

#[test]
fn a_control_byte_in_a_comment_makes_no_file_binary() {
    for control in ['\0', '\u{2}', '\u{1a}'] {
        assert!(Source::from_bytes("input", format!("ctmc // {control}\nmodule m\nendmodule\n")).unwrap().is_prism());
        let transitions = format!("# {control}\n2 2\n0 1 1\n1 0 2\n");
        assert_transitions(read("input", &transitions), [[0.0, 1.0], [2.0, 0.0]], transitions);
    }
}

#[test]
fn json_is_told_after_its_comments() {
    let is_json = |text: &str| Source::from_bytes("input", text).unwrap().is_json();
    assert!(is_json("// a queue\n/* of two */ {}") && !is_json("// a queue\nctmc") && !is_json("{ {0, 1}, {1, 0} }"));
}
