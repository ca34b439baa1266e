//! Runs a program natively or in the engine, in a folder of its own.

use crate::toolchain::{Program, cache};
use dunlin_engine::{
    CpuLevel, Engine, Extent, Files, Inputs, Launch, Manifest, Mode, PageId, PageSink, PageSource, Termination,
};
use dunlin_trace::{Batch, Cycles, Frequency, FunctionalRun, OsCosts, Scheduler, Source, SourceError, Stop};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::TempDir;

pub const CORES: u32 = 4;
/// Turns a hang into a failure.
const INSTRUCTION_LIMIT: u64 = 2_000_000_000;

/// A process can hold one engine at a time. Declare the guard before the engine.
pub fn engine_slot() -> MutexGuard<'static, ()> {
    static SLOT: Mutex<()> = Mutex::new(());
    SLOT.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub stdout: String,
    pub stderr: String,
    /// As a shell reports it.
    pub status: i32,
}

impl Outcome {
    pub fn assert_same(&self, native: &Self, how: &str) {
        let lines = native.stdout.lines().zip(self.stdout.lines()).filter(|(native, own)| native != own);
        let lines: String = lines.take(30).map(|(native, own)| format!("native: {native}\nengine: {own}\n")).collect();
        let ending = |outcome: &Self| (outcome.status, outcome.stdout.lines().count(), outcome.stderr.clone());
        assert!(
            self == native,
            "{how}:\n{lines}status, lines, errors: {:?}, natively {:?}",
            ending(self),
            ending(native)
        );
    }
}

#[derive(Default)]
struct Pages(Vec<Vec<u8>>);

impl PageSink for Pages {
    fn put(&mut self, page: &[u8]) -> io::Result<PageId> {
        self.0.push(page.to_vec());
        Ok(PageId(self.0.len() as u32 - 1))
    }
}

impl PageSource for Pages {
    fn get(&mut self, id: PageId, page: &mut [u8]) -> io::Result<()> {
        page.copy_from_slice(&self.0[id.0 as usize]);
        Ok(())
    }
}

/// A working directory with `input.txt`, which is also the standard input, and `folder/old.txt`.
pub struct Site {
    root: TempDir,
    pub directory: PathBuf,
}

impl Site {
    pub fn new() -> Self {
        let root = tempfile::tempdir_in(cache("runs")).unwrap();
        let directory = root.path().join("work");
        fs::create_dir_all(directory.join("folder")).unwrap();
        fs::write(directory.join("input.txt"), (0..2000).map(|n| format!("line {n}\n")).collect::<String>()).unwrap();
        fs::write(directory.join("folder/old.txt"), "old\n").unwrap();
        Self { root, directory }
    }

    /// The mode and the contents of everything in the working directory.
    pub fn files(&self) -> BTreeMap<PathBuf, (u32, blake3::Hash)> {
        let (mut files, mut pending) = (BTreeMap::new(), vec![self.directory.clone()]);
        while let Some(path) = pending.pop() {
            let metadata = path.symlink_metadata().unwrap();
            if metadata.is_dir() {
                pending.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
            }
            let contents = if metadata.is_file() { fs::read(&path).unwrap() } else { Vec::new() };
            files
                .insert(path.strip_prefix(&self.directory).unwrap().into(), (metadata.mode(), blake3::hash(&contents)));
        }
        files
    }

    fn outcome(&self, status: i32) -> Outcome {
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| {
            let bytes = fs::read(self.root.path().join(name)).unwrap();
            fs::remove_file(self.root.path().join(name)).unwrap();
            String::from_utf8_lossy(&bytes).into_owned()
        });
        Outcome { stdout, stderr, status }
    }

    pub fn outcome_of(&self, engine: &Engine) -> Outcome {
        self.outcome(match *engine.termination().expect("has ended") {
            Termination::Exited(status) => status.into(),
            Termination::Killed { signal, .. } => 128 + signal,
        })
    }

    fn log(&self, name: &str) -> File {
        File::options().create(true).append(true).open(self.root.path().join(name)).unwrap()
    }

    pub fn run_natively(&self, program: &Program) -> Outcome {
        let mut command = Command::new(&program.path);
        command.args(&program.arguments).current_dir(&self.directory).env_clear();
        command.envs(program.environment.iter().filter_map(|entry| entry.split_once('=')));
        command.stdin(File::open(self.directory.join("input.txt")).unwrap());
        let status = command.stdout(self.log("stdout")).stderr(self.log("stderr")).status().unwrap();
        self.outcome(status.code().unwrap_or_else(|| 128 + status.signal().unwrap()))
    }

    pub fn launch(&self, program: &Program) -> Launch {
        Launch {
            roi_function: None,
            program: program.path.clone(),
            arguments: [program.path.clone().into()]
                .into_iter()
                .chain(program.arguments.iter().map(Into::into))
                .collect(),
            environment: program.environment.iter().map(Into::into).collect(),
            directory: self.directory.clone(),
            cores: CORES,
            cpu: CpuLevel::V3,
        }
    }

    /// Runs with [`Files::Host`]. A shell in the guest redirects the streams, which are the test runner's.
    pub fn run_on_host_files(&self, program: &Program, mode: Mode) -> Outcome {
        let mut launch = self.launch(program);
        launch.program = "/bin/sh".into();
        launch
            .arguments
            .splice(..0, ["sh", "-c", r#"exec "$0" "$@" <input.txt >../stdout 2>../stderr"#].map(Into::into));
        let _slot = engine_slot();
        let mut engine = Engine::start(&launch, Files::Host, mode).unwrap();
        engine.limit_instructions(INSTRUCTION_LIMIT);
        finish(&mut engine, |_| {}).unwrap();
        self.outcome_of(&engine)
    }

    fn prepare(&self, mut engine: Engine) -> Engine {
        engine.limit_instructions(INSTRUCTION_LIMIT);
        engine.log_output(self.log("stdout"), self.log("stderr"));
        engine
    }

    /// Starts with [`Files::Private`]. The caller holds the [`engine_slot`].
    pub fn start(&self, launch: &Launch, mode: Mode) -> Result<Engine, SourceError> {
        let inputs = Inputs::new(Manifest::default(), self.copies());
        let files = Files::Private { inputs, stdin: Some(Path::new("input.txt").into()) };
        Ok(self.prepare(Engine::start(launch, files, mode)?))
    }

    fn copies(&self) -> PathBuf {
        let copies = self.root.path().join("copies");
        fs::create_dir_all(&copies).unwrap();
        copies
    }

    /// Runs with [`Files::Private`], and goes through a snapshot after each batch in `moments`.
    pub fn run_privately(
        &self,
        program: &Program,
        mode: Mode,
        moments: &[usize],
        mut observe: impl FnMut(&Batch<'_>),
    ) -> Outcome {
        let _slot = engine_slot();
        let mut engine = self.start(&self.launch(program), mode).unwrap();
        let mut run = FunctionalRun::new(CORES);
        for moment in 0.. {
            let Some(batch) = run.step(&mut engine).unwrap() else { break };
            observe(&batch);
            if moments.contains(&moment) {
                let mut pages = Pages::default();
                let stored = rmp_serde::to_vec_named(&engine.snapshot(Extent::Whole, &mut pages).unwrap()).unwrap();
                let manifest = engine.manifest().unwrap().clone();
                drop(engine);
                let inputs = Inputs::new(manifest, self.copies());
                let snapshot = rmp_serde::from_slice(&stored).unwrap();
                engine = self.prepare(Engine::restore(&snapshot, Box::new(pages), inputs, mode).unwrap());
            }
        }
        self.outcome_of(&engine)
    }
}

pub fn finish(engine: &mut Engine, mut observe: impl FnMut(&Batch<'_>)) -> Result<(), SourceError> {
    let mut run = FunctionalRun::new(CORES);
    while let Some(batch) = run.step(engine)? {
        observe(&batch);
    }
    Ok(())
}

/// Runs on another schedule than the usual one.
pub fn finish_in_turns(engine: &mut Engine, cores: u32, budget: u32, mut observe: impl FnMut(&Batch<'_>)) {
    let costs =
        OsCosts { syscall: Cycles(30), wake: Cycles(0), reschedule: Cycles(budget.into()), time_slice: Cycles(3000) };
    let mut scheduler = Scheduler::new(cores, Frequency(1_000_000_000), costs);
    loop {
        let slot = scheduler.pick().unwrap();
        let batch = engine.run(scheduler.turn(slot, budget)).unwrap();
        observe(&batch);
        if batch.stop == Stop::ProgramExited {
            return;
        }
        scheduler.complete(slot, &batch, slot.clock + Cycles(batch.instructions));
    }
}
