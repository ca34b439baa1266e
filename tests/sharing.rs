//! One store for several users.

mod harness;

use harness::{DUNLIN, Folder, Ran, note_skipped, run, words};
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// No account needs to have these.
const TEAM: u32 = 61_000;
const MEMBERS: [u32; 2] = [61_001, 61_002];

fn make_folder(path: &Path, mode: u32) {
    fs::create_dir_all(path).unwrap();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn under_umask(folder: &Folder, umask: &str, command: &[&str]) -> Ran {
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"umask "$0" && exec "$@""#, umask]).args(command);
    run(shell.current_dir(folder.path("")).stdin(Stdio::null()).env_remove("LD_LIBRARY_PATH").env_remove("CC"))
}

/// Every file and folder below one.
fn contents(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| contents(&path).into_iter().chain([path])).collect()
}

#[test]
fn what_is_made_in_a_store_follows_the_umask_unless_others_may_write_there() {
    let folder = Folder::with_phases();
    // The store's own mode and the umask, then the modes of its folders and of its files.
    let cases = [
        (0o755, "077", 0o700, 0o600),
        (0o700, "022", 0o755, 0o644),
        (0o770, "077", 0o770, 0o660),
        (0o1777, "027", 0o777, 0o666),
    ];
    for (mode, umask, of_folders, of_files) in cases {
        let (store, out) = (format!("store-{mode:o}"), format!("out-{mode:o}"));
        make_folder(&folder.path(&store), mode);
        under_umask(
            &folder,
            umask,
            &[DUNLIN, "run", "--threads=1", "--store", &store, "--out", &out, "--", "./phases"],
        )
        .exits(0);
        let made = contents(&folder.path(&store));
        assert!(made.len() > 10);
        for path in made {
            let expected = if path.is_dir() { of_folders } else { of_files };
            assert_eq!(path.metadata().unwrap().mode() & 0o777, expected, "{}", path.display());
        }
        let results = folder.path(&out).join("results.json").metadata().unwrap();
        assert_eq!(results.mode() & 0o777, 0o666 & !u32::from_str_radix(umask, 8).unwrap());
    }
}

#[test]
fn members_of_a_group_add_to_one_store_whatever_their_umasks() {
    let folder = Folder::with_phases();
    folder.compile_freestanding("stencil", include_str!("fixtures/stencil.c"), &["-DSIDE=16", "-DSTEPS=2"]);
    make_folder(&folder.path(""), 0o777);
    make_folder(&folder.path("store"), 0o770);
    let has_setpriv = Command::new("setpriv").arg("--version").output().is_ok();
    if !has_setpriv || chown(folder.path("store"), Some(MEMBERS[0]), Some(TEAM)).is_err() {
        return note_skipped("acting as other users takes root and setpriv");
    }
    // The build's folder may be closed to them.
    fs::copy(DUNLIN, folder.path("dunlin")).unwrap();
    for program in ["dunlin", "phases", "stencil"] {
        fs::set_permissions(folder.path(program), Permissions::from_mode(0o755)).unwrap();
    }
    let as_member = |user: u32, arguments: &str| {
        let line = format!("setpriv --reuid={user} --regid={user} --groups={TEAM} ./dunlin {arguments}");
        under_umask(&folder, "077", &words(&line))
    };
    as_member(MEMBERS[0], "run --threads 1 --store store --out first -- ./phases").exits(0);
    as_member(MEMBERS[1], "run --threads 1 --store store --out second -- ./stencil").exits(0);
    let made = contents(&folder.path("store"));
    let owners = |user| made.iter().filter(|path| path.metadata().unwrap().uid() == user).count();
    assert!(MEMBERS.iter().all(|&user| owners(user) > 3));
    assert!(made.iter().all(|path| path.metadata().unwrap().gid() == TEAM));
    let plan = as_member(MEMBERS[0], "run --threads 1 --store store --dry-run --json -- ./stencil").exits(0).json();
    assert!(plan["jobs"].as_array().unwrap().iter().all(|job| job["state"] == "stored"), "{plan}");
}
