//! A private Slurm cluster of one node, which listens on loopback only.

use crate::harness::{Folder, Ran, run, skip, wait_until, words};
use std::fs::{self, File, Permissions};
use std::io::Read;
use std::net::{TcpListener, ToSocketAddrs};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

pub struct Cluster {
    state: Folder,
    daemons: Vec<Child>,
}

/// Daemons lie in folders that are not on every user's PATH.
pub fn find(program: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
    folders.map(|folder| folder.join(program)).find(|path| path.is_file())
}

fn answer(program: &str, argument: &str) -> String {
    run(Command::new(program).arg(argument)).exits(0).stdout.trim().into()
}

impl Cluster {
    /// None, with a note, where there can be none.
    pub fn start() -> Option<Self> {
        Self::with_scheduler_parameters("")
    }

    /// Each of the further `parameters` follows a comma.
    pub fn with_scheduler_parameters(parameters: &str) -> Option<Self> {
        if let Some(missing) = ["munged", "slurmctld", "slurmd", "sbatch"].iter().find(|name| find(name).is_none()) {
            skip(&format!("Slurm is not installed (no {missing})"));
            return None;
        }
        let (name, user) = (answer("uname", "-n"), answer("id", "-un"));
        // The daemons listen on the address of the host's name.
        let addresses = (&name[..], 0).to_socket_addrs().into_iter().flatten().map(|address| address.ip());
        let Some(address) = addresses.into_iter().find(|ip| ip.is_ipv4()).filter(|ip| ip.is_loopback()) else {
            skip(&format!("the host name {name} does not resolve to loopback"));
            return None;
        };
        let mut cluster = Self { state: Folder::new(), daemons: Vec::new() };
        let (host, state) = (name.split('.').next().unwrap(), cluster.state.path("").display().to_string());
        let listeners = [(); 2].map(|()| TcpListener::bind((address, 0)).unwrap());
        let [controller, node] = listeners.map(|listener| listener.local_addr().unwrap().port());
        let configuration = format!(
            "ClusterName=test
            SlurmctldHost={host}({address})
            SlurmctldPort={controller}
            SlurmdPort={node}
            CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
            SlurmUser={user}
            SlurmdUser={user}
            AuthInfo=socket={state}munge.socket
            StateSaveLocation={state}saved
            SlurmdSpoolDir={state}spool
            SlurmctldPidFile={state}slurmctld.pid
            SlurmdPidFile={state}slurmd.pid
            ProctrackType=proctrack/linuxproc
            MpiDefault=none
            MailProg=/bin/true
            SelectType=select/cons_tres
            SelectTypeParameters=CR_CPU
            SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1{parameters}
            SlurmdParameters=config_overrides
            MaxArraySize=3
            NodeName={host} NodeAddr={address} CPUs=4 RealMemory=4000
            PartitionName=usual Nodes=ALL Default=YES
            PartitionName=other Nodes=ALL
            PartitionName=closed Nodes=ALL State=DOWN\n"
        );
        cluster.state.write("slurm.conf", configuration);
        let mut key = [0; 128];
        File::open("/dev/urandom").unwrap().read_exact(&mut key).unwrap();
        cluster.state.write("munge.key", key);
        for (name, mode) in [("", 0o755), ("munge.key", 0o600)] {
            fs::set_permissions(cluster.state.path(name), Permissions::from_mode(mode)).unwrap();
        }
        let files = ["key", "pid", "log", "seed"].map(|file| format!("--{file}-file={state}munge.{file}"));
        let own = ["--foreground".into(), format!("--origin={address}"), format!("--socket={state}munge.socket")];
        cluster.spawn("munged", &[&own[..], &files].concat());
        cluster.await_start(|cluster| cluster.state.path("munge.socket").exists());
        cluster.spawn("slurmctld", &["-D".into()]);
        cluster.await_start(|_| std::net::TcpStream::connect((address, controller)).is_ok());
        cluster.spawn("slurmd", &["-D".into()]);
        cluster.await_start(|cluster| cluster.ask("sinfo -h -p usual -o %t").trim() == "idle");
        Some(cluster)
    }

    fn spawn(&mut self, daemon: &str, arguments: &[String]) {
        let log = File::options().create(true).append(true).open(self.state.path("daemons.log")).unwrap();
        let mut command = Command::new(find(daemon).unwrap());
        command.args(arguments).stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        self.daemons.push(self.join(command).spawn().unwrap());
    }

    fn await_start(&mut self, started: impl Fn(&Self) -> bool) {
        wait_until("the cluster is up", || {
            let ended = self.daemons.iter_mut().any(|daemon| daemon.try_wait().unwrap().is_some());
            assert!(!ended, "a daemon has ended:\n{}", self.state.read("daemons.log"));
            started(self)
        });
    }

    /// Makes a command use this cluster, and know of no other.
    pub fn join(&self, mut command: Command) -> Command {
        for (name, _) in std::env::vars_os() {
            if ["SLURM", "SBATCH"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
                command.env_remove(name);
            }
        }
        command.env("SLURM_CONF", self.state.path("slurm.conf"));
        command
    }

    pub fn dunlin(&self, folder: &Folder, line: &str) -> Ran {
        run(&mut self.join(folder.command(&words(line))))
    }

    /// What one of Slurm's commands prints.
    pub fn ask(&self, line: &str) -> String {
        let words = words(line);
        run(self.join(Command::new(words[0])).args(&words[1..])).stdout
    }

    pub fn await_empty_queue(&self) {
        wait_until("the queue is empty", || {
            std::thread::sleep(std::time::Duration::from_millis(100));
            self.ask("squeue -h -a").is_empty()
        });
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if self.daemons.len() == 3 && self.daemons.iter_mut().all(|daemon| matches!(daemon.try_wait(), Ok(None))) {
            for partition in ["closed", "other", "usual"] {
                self.ask(&format!("scancel --partition={partition}"));
            }
            self.await_empty_queue();
        }
        for daemon in self.daemons.iter_mut().rev() {
            daemon.kill().and_then(|()| daemon.wait()).ok();
        }
    }
}
