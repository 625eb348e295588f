use std::sync::Arc;
use std::{fs, io};

use mchain_core::{Chain, Error, Generator, VariableTable};
use mchain_io::{check_distribution_path, export, write_atomically, write_distribution};

use crate::{assert_refused, npy, read};

fn machine() -> Chain {
    let variables = VariableTable { names: vec!["up".into()], values: vec![1, 0] };
    Chain::new(Generator::from_transitions(2, [(0, 1, 0.1), (1, 0, 2.0)]).unwrap()).with_variables(Arc::new(variables))
}

#[test]
fn a_distribution_is_written_as_documented() {
    let folder = tempfile::tempdir().unwrap();
    let written = |name: &str, chain: &Chain| {
        write_distribution(&folder.path().join(name), chain, &[1.0, 1e-300]).unwrap();
        fs::read(folder.path().join(name)).unwrap()
    };
    let named = machine().with_names(vec!["=1+1".into(), "a \"b\"".into()]).unwrap();
    assert_eq!(written("pi.csv", &machine()), b"state,up,probability\n0,1,1.0\n1,0,1e-300\n");
    assert_eq!(written("pi.CSV", &named), b"state,up,probability\n'=1+1,1,1.0\n\"a \"\"b\"\"\",0,1e-300\n");
    assert_eq!(
        written("pi.json", &named),
        b"{\"format\":1,\"names\":[\"=1+1\",\"a \\\"b\\\"\"],\"pi\":[1.0,1e-300]}\n"
    );
    assert_eq!(written("pi.npy", &named), npy("<f8", false, "(2,)", &[1.0, 1e-300].map(f64::to_le_bytes).concat()));
    assert_refused(write_distribution(&folder.path().join("pi.csv"), &named, &[1.0]), &["2 finite numbers"]);
}

#[test]
fn a_chain_is_exported_as_documented() {
    let folder = tempfile::tempdir().unwrap();
    let content = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    export(&folder.path().join("m.mtx"), &machine()).unwrap();
    assert_eq!(
        content("m.mtx"),
        "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 -0.1\n1 2 0.1\n2 1 2.0\n2 2 -2.0\n"
    );
    export(&folder.path().join("m.sm.tra"), &machine()).unwrap();
    assert_eq!(content("m.sm.tra"), "2 2\n0 1 0.1\n1 0 2.0\n");
    assert_eq!(content("m.sm.sta"), "(up)\n0:(1)\n1:(0)\n");
    export(&folder.path().join("p.tra"), &read("p.csv", "0.25,0.75\n1,0\n").unwrap()).unwrap();
    assert_eq!(content("p.tra"), "2 3\n0 0 0.25\n0 1 0.75\n1 0 1.0\n");
    export(&folder.path().join("m.sm.tra.gz"), &machine()).unwrap();
    assert!(folder.path().join("m.sm.sta.gz").is_file());
}

#[test]
fn a_bad_path_is_found_before_there_is_anything_to_write() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(check_distribution_path(&folder.path().join("pi.xlsx")), Err(Error::Input(_))));
    assert!(matches!(check_distribution_path(&folder.path().join("missing/pi.csv")), Err(Error::System(_))));
    check_distribution_path(&folder.path().join("pi.csv")).unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result");
    fs::write(&path, "old").unwrap();
    let failure =
        write_atomically(&path, |out| out.write_all(&[0; 100_000]).and(Err(io::ErrorKind::StorageFull.into())));
    assert!(matches!(failure, Err(Error::System(_))));
    assert_eq!((fs::read(&path).unwrap(), fs::read_dir(folder.path()).unwrap().count()), (b"old".to_vec(), 1));
}

#[cfg(unix)]
#[test]
fn links_permissions_and_pipes_behave_as_with_a_plain_write() {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [plain, target, link] = ["plain", "target", "link"].map(|name| folder.path().join(name));
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    fs::write(&plain, "").unwrap();
    symlink("target", &link).unwrap();
    write_atomically(&link, |out| out.write_all(b"first")).unwrap();
    assert_eq!(mode(&target), mode(&plain));
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    write_atomically(&link, |out| out.write_all(b"second")).unwrap();
    assert_eq!((link.is_symlink(), mode(&target), fs::read(&target).unwrap()), (true, 0o640, b"second".to_vec()));

    let (reader, writer) = io::pipe().unwrap();
    write_atomically(format!("/dev/fd/{}", writer.as_raw_fd()).as_ref(), |out| out.write_all(b"piped")).unwrap();
    drop(writer);
    assert_eq!(io::read_to_string(reader).unwrap(), "piped");
}

#[test]
fn prism_gets_the_start_and_names_that_it_can_parse() {
    let folder = tempfile::tempdir().unwrap();
    let (path, content) =
        (folder.path().join("m.tra"), |name: &str| fs::read_to_string(folder.path().join(name)).unwrap());
    let names = ["q[0]", "q_0", "R", "2 é"].map(String::from).into();
    let fork = Chain::new(Generator::from_transitions(3, [(1, 0, 1.0), (1, 2, 3.0)]).unwrap());
    let fork = fork.with_variables(Arc::new(VariableTable { names, values: (0..12).collect() }));
    export(&path, &fork.clone().with_initial([(1, 1.0)]).unwrap()).unwrap();
    assert_eq!(content("m.lab"), "0=\"init\" 1=\"deadlock\"\n1: 0\n");
    assert!(content("m.sta").starts_with("(q_0,q_0_,R_,_2__)\n"));
    export(&path, &fork).unwrap();
    assert_eq!(crate::read_file(&path).unwrap().initial(), None);
    assert_refused(export(&path, &fork.with_initial([(0, 0.2), (1, 0.8)]).unwrap()), &["weights of the start"]);
}

#[cfg(unix)]
#[test]
fn a_file_that_is_replaced_keeps_its_owner_and_its_other_names() {
    use std::os::unix::fs::{MetadataExt, chown};

    let folder = tempfile::tempdir().unwrap();
    let [path, other] = ["result", "other"].map(|name| folder.path().join(name));
    let owner = || fs::metadata(&path).map(|file| (file.uid(), file.gid())).unwrap();
    fs::write(&path, "a longer, older text").unwrap();
    // Only root may give a file away.
    let _ = chown(&path, Some(4321), Some(4321));
    let before = owner();
    write_atomically(&path, |out| out.write_all(b"first text")).unwrap();
    assert_eq!(owner(), before);
    fs::hard_link(&path, &other).unwrap();
    write_atomically(&path, |out| out.write_all(b"second")).unwrap();
    assert_eq!((fs::read(&other).unwrap(), fs::read_dir(folder.path()).unwrap().count()), (b"second".to_vec(), 2));
}
