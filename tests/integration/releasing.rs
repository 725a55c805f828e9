//! The workflow's step that attaches the archive, with the real `gh` and a stand-in for GitHub's API.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Command;
use std::sync::mpsc::{Sender, channel};

use serde_json::{Value, json};

use crate::packaging::make_archive;
use crate::support::{Output, read_file, run};

/// What GitHub was told to keep: a path, and the request's body.
type Post = (String, Vec<u8>);

/// Reads an HTTP request's method, path and body. Returns None if `gh` cancelled the request,
/// which happens because it looks for a release in two ways at once.
fn request(stream: &UnixStream) -> Option<(String, String, Vec<u8>)> {
    let mut reader = BufReader::new(stream);
    let head = Vec::from_iter(reader.by_ref().lines().map_while(Result::ok).take_while(|it| !it.is_empty()));
    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body).ok()?;
    let (method, rest) = head.first()?.split_once(' ')?;
    Some((method.to_owned(), rest.split_once(' ')?.0.to_owned(), body))
}

fn answer(stream: &UnixStream, has_release: &mut bool, posts: &Sender<Post>) {
    let Some((method, path, body)) = request(stream) else { return };
    let release = json!({"id": 1, "published_at": "2020-01-01T00:00:00Z", "upload_url": "https://github.invalid/assets{?name,label}"});
    let (status, answer) = match method.as_str() {
        "POST" if path.ends_with("/graphql") => (200, json!({"data": {"repository": {"release": null}}})),
        "POST" => {
            *has_release = true;
            posts.send((path, body)).unwrap();
            (201, release)
        }
        "GET" if !path.contains("/tags/") => (200, json!([])),
        _ if *has_release => (200, release),
        _ => (404, json!({})),
    };
    let head = format!("HTTP/1.1 {status} -\r\nContent-Type: application/json\r\nConnection: close");
    // `gh` does not always wait for an answer.
    let _ = write!(&*stream, "{head}\r\n\r\n{answer}");
}

/// Runs the step for a tag. Returns its output, what was posted, and the archive's files.
fn attach(tag: &str, mut has_release: bool) -> (Output, Vec<Post>, Vec<Post>) {
    let folder = tempfile::tempdir().unwrap();
    let (dist, socket) = (folder.path().join("target/dist"), folder.path().join("api"));
    xtask::client_program("gh").unwrap();
    make_archive(&dist);
    // With this, `gh` sends every request to the socket, whatever its host.
    fs::write(folder.path().join("config.yml"), format!("http_unix_socket: {}", socket.display())).unwrap();
    let (listener, (sender, posts)) = (UnixListener::bind(socket).unwrap(), channel());
    std::thread::spawn(move || {
        listener.incoming().for_each(|it| answer(&it.unwrap(), &mut has_release, &sender))
    });

    let workflow: Value = serde_yaml_ng::from_str(&read_file(".github/workflows/ci.yml")).unwrap();
    let step = workflow["jobs"]["release"]["steps"].as_array().unwrap().last().unwrap();
    let mut shell = Command::new("sh");
    shell
        .args(["-ec", step["run"].as_str().unwrap()])
        .current_dir(&folder)
        .env("GH_CONFIG_DIR", folder.path());
    shell.envs([
        ("GITHUB_REF_NAME", tag),
        ("GH_REPO", "github.invalid/o/r"),
        ("GH_ENTERPRISE_TOKEN", "none"),
    ]);
    let output = run(shell.env("GH_NO_UPDATE_NOTIFIER", "1"));

    let upload = |it: fs::DirEntry| {
        (format!("/assets?label=&name={}", it.file_name().display()), fs::read(it.path()).unwrap())
    };
    let mut files = Vec::from_iter(fs::read_dir(dist).unwrap().map(Result::unwrap).map(upload));
    let mut posts = Vec::from_iter(posts.try_iter());
    files.sort();
    posts.sort();
    (output, posts, files)
}

const TAG: &str = concat!("v", env!("CARGO_PKG_VERSION"));

#[test]
fn a_tag_gets_a_release_with_the_archive_and_its_checksum() {
    let (output, posts, files) = attach(TAG, false);
    output.succeeds();
    let ((path, release), uploads) = posts.split_first().unwrap();
    assert_eq!(path, "/api/v3/repos/o/r/releases");
    assert_eq!(serde_json::from_slice::<Value>(release).unwrap()["tag_name"], TAG);
    assert!(files.len() == 2 && uploads == files);
}

#[test]
fn a_release_that_was_made_by_hand_gets_them_too() {
    let (output, posts, files) = attach(TAG, true);
    output.succeeds();
    assert!(posts == files);
}

#[test]
fn a_tag_of_another_version_gets_nothing() {
    let (output, posts, _) = attach("v99.0.0", false);
    assert_eq!((output.code, posts.len()), (Some(2), 0));
}
