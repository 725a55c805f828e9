//! Does what a page of the manual says, block by block, as its reader would.
//!
//! | Block | Is |
//! |---|---|
//! | `sql` | Given to psql, as a superuser |
//! | `sh` | Run in one bash, which lasts for the whole page |
//! | `toml` | Written to the file that its first line names in a comment |
//! | `cypher` | Asked of Neo4j |
//! | `text` | What the block before it must give |

use std::fs;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

use crate::support::{World, read_file, until};

pub struct Block {
    pub language: String,
    pub text: String,
    answer: Option<String>,
}

pub fn blocks(page: &str) -> Vec<Block> {
    let mut blocks: Vec<Block> = Vec::new();
    for fenced in read_file(page).split("```").skip(1).step_by(2) {
        match fenced.split_once('\n').unwrap() {
            ("text", answer) => blocks.last_mut().unwrap().answer = Some(answer.to_owned()),
            (language, text) => {
                blocks.push(Block { language: language.to_owned(), text: text.to_owned(), answer: None });
            }
        }
    }
    blocks
}

pub struct Reader<'a> {
    world: &'a World,
    bash: Child,
    folder: TempDir,
    listen: [String; 2],
}

impl<'a> Reader<'a> {
    pub fn new(world: &'a World) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let listen = [(); 2].map(|()| format!("127.0.0.1:{}", xtask::free_port().unwrap()));
        let programs = Path::new(env!("CARGO_BIN_EXE_walgraph")).parent().unwrap();
        let mut bash = Command::new("bash");
        bash.env_clear().env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()));
        bash.env("WALGRAPH_SOURCE", &world.source_url).env("WALGRAPH_GRAPH", &world.graph_url);
        bash.env("WALGRAPH_LISTEN", &listen[0]).current_dir(&folder);
        std::os::unix::fs::symlink(xtask::repository().join("config"), folder.path().join("config")).unwrap();
        // In a group of its own, it can be ended together with the daemons that it starts.
        let bash =
            bash.args(["-e", "-o", "pipefail"]).stdin(Stdio::piped()).process_group(0).spawn().unwrap();
        Self { world, bash, folder, listen }
    }

    pub fn read(&mut self, page: &str) {
        blocks(page).iter().for_each(|block| self.follow(block));
    }

    pub fn follow(&mut self, Block { language, text, answer }: &Block) {
        let printed = match language.as_str() {
            "sh" => self.shell(text),
            "sql" => {
                let url = &self.world.source_url;
                self.shell(&format!("psql -X -q -v ON_ERROR_STOP=1 {url} <<'SQL'\n{text}SQL"))
            }
            "toml" => {
                let name = text.lines().next().unwrap().strip_prefix("# ").unwrap();
                return fs::write(self.folder.path().join(name), text).unwrap();
            }
            "cypher" => return self.ask(text, answer.as_ref().expect("a query has its answer")),
            // An application's own code.
            "python" | "ruby" | "prisma" => return,
            other => panic!("no reader knows what to do with a block of {other}"),
        };
        // An answer is an excerpt: its lines begin lines of the output, in the same order.
        let words = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
        let mut lines = printed.lines().map(words);
        for expected in answer.iter().flat_map(|it| it.lines()).map(words).filter(|it| !it.is_empty()) {
            assert!(
                lines.any(|it| it.starts_with(&expected)),
                "{text} does not print {expected:?}:\n{printed}"
            );
        }
    }

    /// The answer is a table with a header, and at least two spaces between its columns.
    fn ask(&self, cypher: &str, answer: &str) {
        let cells = |line| Vec::from_iter(str::split(line, "  ").map(str::trim).filter(|it| !it.is_empty()));
        let table = Vec::from_iter(answer.lines().map(cells));
        assert_eq!(self.world.graph.table(cypher, &table[0]), table[1..], "{cypher}");
    }

    /// Runs commands with the test's addresses in place of the page's, and returns what they printed.
    pub fn shell(&mut self, commands: &str) -> String {
        let commands = commands
            .replace("localhost:5432", &format!("127.0.0.1:{}", self.world.postgres.port()))
            .replace("localhost:7687", &format!("127.0.0.1:{}", self.world.graph_port()))
            .replace("127.0.0.1:9480", &self.listen[0])
            .replace("127.0.0.1:9481", &self.listen[1]);
        let [script, output, done] = [".script", ".output", ".done"].map(|it| self.folder.path().join(it));
        fs::write(script, &commands).unwrap();
        let printed = || fs::read_to_string(&output).unwrap_or_default();
        let start = printed().len();
        writeln!(self.bash.stdin.as_ref().unwrap(), "source .script </dev/null >>.output 2>&1; touch .done")
            .unwrap();
        until(&format!("these commands have ended: {commands}"), || {
            assert!(self.bash.try_wait().unwrap().is_none(), "{commands} failed after:\n{}", printed());
            fs::remove_file(&done).is_ok()
        });
        printed().split_off(start)
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.bash), Signal::KILL);
        let _ = self.bash.wait();
    }
}
