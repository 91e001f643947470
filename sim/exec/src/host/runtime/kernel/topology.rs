//! The simulated machine's files in /proc and /sys, and the paths that lead to them in place of the host's.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use sim_model::system::{Cache, Place};

use crate::host::runtime::state::Runtime;
use crate::host::x86::TICKS_PER_NS;

const CPUS: &str = "sys/devices/system/cpu";
const NODES: &str = "sys/devices/system/node";
/// The last is left out, since a quota of the host's would cap `available_parallelism`.
const REPLACED: [&str; 5] = [CPUS, NODES, "proc/cpuinfo", "proc/stat", "proc/self/cgroup"];

impl Runtime {
    /// Where the file is, if it tells of the machine.
    pub(crate) fn redirect(&self, path: &CStr) -> Option<CString> {
        let inside: &Path = Path::new(path.to_str().ok()?).strip_prefix("/").ok()?;
        REPLACED.iter().find(|it| inside.starts_with(it))?;
        let root: PathBuf = self.process.session.0.join("machine");
        if !root.exists() {
            let described: Description<'_> = Description {
                root: &root,
                places: (0..self.process.settings.cpus)
                    .map(|cpu| self.place_of_cpu(cpu))
                    .collect(),
                cache: &self.process.machine.system().parameters.cache,
            };
            if let Err(error) = described.write() {
                self.refuse(format!("cannot describe the machine: {error}"));
            }
        }
        CString::new(root.join(inside).as_os_str().as_bytes()).ok()
    }

    /// `cpu` is the number that the program knows it by.
    pub(crate) fn place_of_cpu(&self, cpu: usize) -> Place {
        self.process
            .machine
            .system()
            .topology
            .place(self.process.cpus[cpu])
    }
}

struct Description<'a> {
    root: &'a Path,
    /// Those of the CPUs that the program has.
    places: Vec<Place>,
    cache: &'a Cache,
}

/// As in "0-3,8".
fn list(members: &BTreeSet<usize>) -> String {
    let members: Vec<usize> = members.iter().copied().collect();
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        only => only[0].to_string(),
    };
    Vec::from_iter(members.chunk_by(|a, b| a + 1 == *b).map(range)).join(",")
}

impl Description<'_> {
    fn put(&self, path: &str, text: impl ToString) -> io::Result<()> {
        let path: PathBuf = self.root.join(path);
        fs::create_dir_all(path.parent().unwrap_or(&path))?;
        fs::write(path, text.to_string() + "\n")
    }

    fn cpus_with(&self, is_meant: impl Fn(&Place) -> bool) -> BTreeSet<usize> {
        (0..self.places.len())
            .filter(|&cpu| is_meant(&self.places[cpu]))
            .collect()
    }

    /// Linux gives each set as a mask too, in words of 32 bits.
    fn put_set(
        &self,
        folder: &str,
        [mask_name, list_name]: [&str; 2],
        cpus: &BTreeSet<usize>,
    ) -> io::Result<()> {
        let word = |index: usize| {
            let bits: u32 = cpus
                .range(32 * index..32 * (index + 1))
                .map(|cpu| 1 << (cpu % 32))
                .sum();
            format!("{bits:08x}")
        };
        let words: Vec<String> = (0..self.places.len().div_ceil(32))
            .rev()
            .map(word)
            .collect();
        self.put(&format!("{folder}/{mask_name}"), words.join(","))?;
        self.put(&format!("{folder}/{list_name}"), list(cpus))
    }

    fn write(&self) -> io::Result<()> {
        let sockets: BTreeSet<usize> = self.places.iter().map(|it| it.socket).collect();
        for name in ["online", "possible", "present"] {
            self.put(&format!("{CPUS}/{name}"), list(&self.cpus_with(|_| true)))?;
        }
        for name in ["online", "possible", "has_cpu"] {
            self.put(&format!("{NODES}/{name}"), list(&sockets))?;
        }
        for socket in sockets {
            let cpus: BTreeSet<usize> = self.cpus_with(|it| it.socket == socket);
            self.put_set(
                &format!("{NODES}/node{socket}"),
                ["cpumap", "cpulist"],
                &cpus,
            )?;
        }
        (0..self.places.len()).try_for_each(|cpu| self.write_cpu(cpu))?;
        self.put("proc/cpuinfo", self.cpuinfo())?;
        self.put("proc/stat", self.stat())
    }

    fn write_cpu(&self, cpu: usize) -> io::Result<()> {
        let (place, folder): (Place, String) = (self.places[cpu], format!("{CPUS}/cpu{cpu}"));
        let core: BTreeSet<usize> = self.cpus_with(|it| it.core == place.core);
        let cluster: BTreeSet<usize> = self.cpus_with(|it| it.cluster == place.cluster);
        let socket: BTreeSet<usize> = self.cpus_with(|it| it.socket == place.socket);
        self.put(&format!("{folder}/online"), 1)?;
        self.put(&format!("{folder}/topology/core_id"), place.core)?;
        self.put(
            &format!("{folder}/topology/physical_package_id"),
            place.socket,
        )?;
        for (name, cpus) in [
            ("thread_siblings", &core),
            ("core_cpus", &core),
            ("core_siblings", &socket),
            ("package_cpus", &socket),
        ] {
            self.put_set(
                &format!("{folder}/topology"),
                [name, &format!("{name}_list")],
                cpus,
            )?;
        }
        for (index, level, kind, kib, cpus) in [
            (0, 2, "Unified", self.cache.size_kib, &core),
            (1, 3, "Unified", self.cache.shared_kib, &cluster),
        ] {
            let folder: String = format!("{folder}/cache/index{index}");
            self.put(&format!("{folder}/level"), level)?;
            self.put(&format!("{folder}/type"), kind)?;
            self.put(&format!("{folder}/size"), format!("{kib}K"))?;
            self.put(
                &format!("{folder}/coherency_line_size"),
                self.cache.line_bytes,
            )?;
            self.put_set(&folder, ["shared_cpu_map", "shared_cpu_list"], cpus)?;
        }
        Ok(())
    }

    /// The instruction set stays the host's, which runs the code.
    fn cpuinfo(&self) -> String {
        let host: String = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let entry = |(cpu, place): (usize, &Place)| {
            let socket: BTreeSet<usize> = self.cpus_with(|it| it.socket == place.socket);
            let cores: BTreeSet<usize> = socket.iter().map(|&it| self.places[it].core).collect();
            let line = |line: &str| {
                let name: &str = line.split(':').next().unwrap_or_default();
                let value: usize = match name.trim() {
                    "processor" | "apicid" | "initial apicid" => cpu,
                    "physical id" => place.socket,
                    "core id" => place.core,
                    "siblings" => socket.len(),
                    "cpu cores" => cores.len(),
                    // It changes from one reading to the next.
                    "cpu MHz" => TICKS_PER_NS as usize * 1000,
                    _ => return format!("{line}\n"),
                };
                format!("{name}: {value}\n")
            };
            (host.lines().take_while(|line| !line.is_empty()).map(line)).collect::<String>()
        };
        Vec::from_iter(self.places.iter().enumerate().map(entry)).join("\n")
    }

    /// Programs count its lines of CPUs.
    fn stat(&self) -> String {
        let host: String = fs::read_to_string("/proc/stat").unwrap_or_default();
        let numbers = (0..self.places.len()).map(|cpu| cpu.to_string());
        let cpus = [" ".to_owned()]
            .into_iter()
            .chain(numbers)
            .map(|it| format!("cpu{it}{}", " 0".repeat(10)));
        let boot = host.lines().filter(|line| line.starts_with("btime"));
        Vec::from_iter(cpus.chain(boot.map(str::to_owned))).join("\n")
    }
}
