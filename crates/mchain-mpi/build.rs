//! Finds PETSc and MPI by pkg-config, and compiles the C side of the binding against their headers.

const SHIM: &str = "src/petsc/shim.c";

fn main() {
    println!("cargo::rerun-if-changed={SHIM}");
    println!("cargo::rerun-if-env-changed=MCHAIN_MPI_PACKAGE");
    // Each MPI has its own name for pkg-config. This one is Debian's for whichever is the default.
    let mpi = std::env::var("MCHAIN_MPI_PACKAGE").unwrap_or_else(|_| "mpi-c".into());
    let packages = ["PETSc", &mpi];

    // The shim must come before the libraries on the linker's command line, so they are announced after it.
    let headers = packages.iter().flat_map(|package| probe(package, false).include_paths);
    cc::Build::new().file(SHIM).includes(headers).compile("shim");
    for folder in packages.iter().flat_map(|package| probe(package, true).link_paths) {
        println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.display());
    }
}

fn probe(package: &str, announce: bool) -> pkg_config::Library {
    pkg_config::Config::new().cargo_metadata(announce).probe(package).unwrap_or_else(|fault| {
        eprintln!("{fault}\nOn Debian or Ubuntu: apt-get install libpetsc-real-dev openmpi-bin pkg-config");
        std::process::exit(1)
    })
}
