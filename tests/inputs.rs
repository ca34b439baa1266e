//! What a study takes from its host: it depends on all that the program uses, and on nothing else.

mod harness;

use harness::{DUNLIN, Folder, Ran, note_skipped, run};
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

const STUDY: &str = "run --threads 1 --jobs 1";
const PRINT_ANSWER: &str = r#"
#include <stdio.h>
int answer(void);
int main(void) { printf("%d\n", answer()); }
"#;
const LOAD_AND_PRINT_ANSWER: &str = r#"
#include <dlfcn.h>
#include <stdio.h>
int main(void) {
    puts("loading"), fflush(stdout);
    printf("%d\n", ((int (*)(void))dlsym(dlopen("libanswer.so", RTLD_NOW), "answer"))());
}
"#;

impl Folder {
    /// Runs a line of shell, in which `dunlin` is the command under test.
    fn shell(&self, line: &str) -> Ran {
        let script = format!("unset LD_LIBRARY_PATH; dunlin() {{ \"$0\" \"$@\"; }}; {line}");
        run(Command::new("sh").args(["-c", &script, DUNLIN]).current_dir(self.path("")))
    }

    /// What the program printed when it was profiled.
    fn printed(&self, out: &str) -> String {
        let logs = self.files(format!("{out}/store/logs"));
        fs::read_to_string(logs.iter().find(|log| log.extension() == Some("stdout".as_ref())).unwrap()).unwrap()
    }

    fn add_library(&self, path: &str, answer: u32) {
        self.compile(path, &format!("int answer(void) {{ return {answer}; }}"), &["-shared", "-fPIC"]);
    }

    fn set_time(&self, name: &str, seconds: u64) {
        File::open(self.path(name)).unwrap().set_modified(UNIX_EPOCH + Duration::from_secs(seconds)).unwrap();
    }

    fn stored_bytes(&self, out: &str) -> u64 {
        self.files(format!("{out}/store")).iter().map(|file| file.metadata().unwrap().len()).sum()
    }
}

#[test]
fn an_idle_library_path_changes_nothing() {
    let folder = Folder::new();
    folder.compile("plain", "int main(void) {}", &[]);
    folder.add_library("unrelated/libanswer.so", 1);
    folder.shell(&format!("dunlin {STUDY} --out without -- ./plain")).exits(0);
    folder.shell(&format!("LD_LIBRARY_PATH=/absent:$PWD/unrelated dunlin {STUDY} --out with -- ./plain")).exits(0);
    assert_eq!(folder.answers("with"), folder.answers("without"));

    let stored = folder.files("with/store/outputs");
    let again = folder.shell(&format!("LD_LIBRARY_PATH=/other dunlin {STUDY} --out with -- ./plain")).exits(0);
    assert!(!again.stderr.contains("has changed"), "{}", again.stderr);
    assert_eq!(folder.files("with/store/outputs"), stored);
}

#[test]
fn the_library_path_picks_the_library_whether_it_is_linked_or_loaded_later() {
    let folder = Folder::new();
    folder.add_library("old/libanswer.so", 1);
    folder.add_library("new/libanswer.so", 2);
    folder.compile("linked", PRINT_ANSWER, &["-Lold", "-lanswer"]);
    folder.compile("loading", LOAD_AND_PRINT_ANSWER, &["-ldl"]);
    for program in ["linked", "loading"] {
        for path in ["/absent:old:new", "new:old"] {
            let native = folder.shell(&format!("LD_LIBRARY_PATH={path} ./{program}")).exits(0);
            folder.shell(&format!("LD_LIBRARY_PATH={path} dunlin {STUDY} --out {program}.out -- ./{program}")).exits(0);
            assert_eq!(folder.printed(&format!("{program}.out")), native.stdout);
        }
    }
}

#[test]
fn of_the_linkers_cache_only_the_libraries_that_are_used_count() {
    let folder = Folder::new();
    folder.add_library("used/libanswer.so", 7);
    folder.add_library("unused/libunrelated.so", 8);
    folder.compile("linked", PRINT_ANSWER, &["-Lused", "-lanswer"]);
    // Each command sees a cache of its own, in a private mount namespace.
    let with_cache = |folders: &str, command: &str| {
        let prepare =
            format!("/sbin/ldconfig -X -i -f /dev/null -C cache {folders} && mount --bind cache /etc/ld.so.cache");
        folder.shell(&format!("unshare --map-root-user --mount sh -c '{prepare} && {command}' \"$0\""))
    };
    if with_cache("$PWD/used", "./linked").stdout != "7\n" {
        return note_skipped("`unshare` cannot give a program another linker cache here");
    }
    with_cache("$PWD/used", &format!("\"$0\" {STUDY} --out few -- ./linked")).exits(0);
    with_cache("$PWD/used $PWD/unused", &format!("\"$0\" {STUDY} --out more -- ./linked")).exits(0);
    assert_eq!(folder.printed("few"), "7\n");
    assert_eq!(folder.answers("few"), folder.answers("more"));

    folder.add_library("newer/libanswer.so", 9);
    with_cache("$PWD/newer", &format!("\"$0\" {STUDY} --out few -- ./linked"))
        .exits(0)
        .says("newer/libanswer.so has changed");
    assert_eq!(folder.printed("few"), "9\n");
}

#[test]
fn a_time_stamp_counts_only_if_the_program_asked_for_it() {
    const SOURCE: &str = r#"
        #include <fcntl.h>
        #include <stdio.h>
        #include <sys/stat.h>
        int main(void) {
            struct stat named, opened;
            stat("named", &named), fstat(open("opened", O_RDONLY), &opened);
            printf("%ld %ld %c\n", named.st_mtime, opened.st_mtime, fgetc(fopen("read", "r")));
        }"#;
    let folder = Folder::new();
    folder.compile("times", SOURCE, &[]);
    for name in ["named", "opened", "read"] {
        folder.write(name, "x");
        folder.set_time(name, 1000);
    }
    let study = || folder.dunlin(&format!("{STUDY} --out out -- ./times")).exits(0);
    study();
    folder.set_time("read", 2000);
    folder.set_time("times", 2000);
    assert!(!study().stderr.contains("has changed"));
    for (name, expected) in [("named", "3000 1000 x\n"), ("opened", "3000 3000 x\n")] {
        folder.set_time(name, 3000);
        study().says(&format!("{name} has changed"));
        assert_eq!(folder.printed("out"), expected);
    }
}

#[test]
fn copies_of_inputs_are_as_open_as_the_umask_allows() {
    let folder = Folder::with_phases();
    folder.shell("umask 002; dunlin profile --threads 1 --out out -- ./phases").exits(0);
    let program = fs::read(folder.path("phases")).unwrap();
    let copy = folder.files("out/store/blobs").into_iter().find(|blob| fs::read(blob).unwrap() == program).unwrap();
    assert_eq!(copy.metadata().unwrap().permissions().mode() & 0o777, 0o664);
}

#[test]
fn of_a_very_large_input_the_store_keeps_only_what_was_used() {
    // Its work follows from bytes that it reaches by a mapping, by a call on that mapping and by `pread`.
    const SOURCE: &str = r#"
        #include <fcntl.h>
        #include <stdio.h>
        #include <sys/mman.h>
        #include <unistd.h>
        int main(void) {
            int file = open("large", O_RDONLY), ends[2];
            unsigned char *map = mmap(0, 256 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE, file, 0), piped, fetched;
            volatile long sum = 0;
            pipe(ends);
            map[5 << 20] = 0;
            for (long mib = 10; mib < 250; mib += 20) {
                write(ends[1], map + (mib + 1 << 20), 1), read(ends[0], &piped, 1), pread(file, &fetched, 1, mib + 2 << 20);
                for (int i = 0; i < 300 * (map[mib << 20] + piped + fetched + map[5 << 20]); i++) sum += mib;
            }
            printf("%ld\n", sum);
        }"#;
    let folder = Folder::new();
    folder.compile("sparing", SOURCE, &["-O1", "-w"]);
    let large = File::create(folder.path("large")).unwrap();
    for mib in 0..256 {
        let mut noise = vec![0; 1 << 20];
        blake3::Hasher::new().update(&[mib as u8]).finalize_xof().fill(&mut noise);
        large.write_all_at(&noise, mib << 20).unwrap();
    }
    let native = folder.shell("./sparing").exits(0);
    folder.dunlin(&format!("{STUDY} --out out -- ./sparing")).exits(0);
    assert_eq!(folder.printed("out"), native.stdout);
    assert!(folder.stored_bytes("out") < 8 << 20, "the store holds {} bytes", folder.stored_bytes("out"));

    // The excerpt stands in for the file, in a whole run and from checkpoints.
    folder.copy("out", "moved");
    let other_machine =
        |out: &str| folder.dunlin(&format!("{STUDY} --validate --set core.rob=32 --out {out} -- ./sparing"));
    other_machine("out").exits(0);
    ["large", "sparing"].iter().for_each(|name| fs::remove_file(folder.path(name)).unwrap());
    other_machine("moved").exits(0);
    for figures in ["estimate", "full"] {
        assert_eq!(folder.answers("moved")[0][figures], folder.answers("out")[0][figures]);
    }
}

#[test]
fn a_very_large_input_that_is_read_to_its_end_is_kept_whole() {
    const SOURCE: &str = r#"
        #include <fcntl.h>
        #include <unistd.h>
        int main(void) {
            static char block[1 << 20];
            int file = open("large", O_RDONLY), sum = 0;
            while (read(file, block, sizeof block) > 0) sum += block[0];
            return sum != 9;
        }"#;
    let folder = Folder::new();
    folder.compile("reader", SOURCE, &[]);
    File::create(folder.path("large")).unwrap().write_all_at(&[9], 200 << 20).unwrap();
    folder.dunlin(&format!("{STUDY} --out out -- ./reader")).exits(0);
    assert!(folder.stored_bytes("out") > 200 << 20);
    for name in ["large", "reader"] {
        fs::remove_file(folder.path(name)).unwrap();
    }
    folder.dunlin(&format!("{STUDY} --set core.rob=32 --out out -- ./reader")).exits(0);
}

#[test]
fn a_study_writes_more_files_than_the_host_lets_it_hold_open() {
    const SOURCE: &str = r#"
        #include <stdio.h>
        int main(void) {
            char name[16];
            int total = 0, value;
            for (int pass = 0; pass < 2; pass++)
                for (int i = 1; i <= 400; i++) {
                    sprintf(name, "%d", i);
                    FILE *file = fopen(name, pass ? "r" : "w");
                    if (pass) total += fscanf(file, "%d", &value) * value;
                    else fprintf(file, "%d", i);
                    fclose(file);
                }
            printf("%d\n", total);
        }"#;
    let folder = Folder::new();
    folder.compile("writer", SOURCE, &[]);
    folder.shell(&format!("ulimit -n 128; dunlin {STUDY} --out out -- ./writer")).exits(0);
    assert_eq!(folder.printed("out"), format!("{}\n", 400 * 401 / 2));
}

#[test]
fn the_hosts_stack_limit_reaches_only_a_program_that_needs_it() {
    const SOURCE: &str = r#"
        #include <stdio.h>
        #include <stdlib.h>
        int main(int count, char **arguments) {
            volatile char frame[atol(arguments[1]) << 20];
            frame[0] = 42;
            printf("%d\n", frame[0]);
        }"#;
    let folder = Folder::new();
    folder.compile("deep", SOURCE, &[]);
    if folder.shell("ulimit -s unlimited").status != Some(0) {
        return note_skipped("the stack limit cannot be raised here");
    }
    let study = |limit: &str, out: &str, mib: u32| {
        folder.shell(&format!("ulimit -s {limit}; dunlin {STUDY} --out {out} -- ./deep {mib}"))
    };
    study("8192", "out", 6000).exits(1).says("ran out of its 512 MiB of stack").says("ulimit -s unlimited");
    study("unlimited", "out", 6000).exits(0);
    assert_eq!(folder.printed("out"), "42\n");
    folder.shell("ulimit -s unlimited; dunlin exec -- ./deep 6000").exits(0).prints("42\n");

    study("8192", "usual", 1).exits(0);
    study("unlimited", "raised", 1).exits(0);
    assert_eq!(folder.answers("usual"), folder.answers("raised"));
}
