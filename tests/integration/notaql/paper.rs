//! The paper's scripts on graphs, and those in `config/`.

use super::run_script;
use crate::support::{Graph, pool, read_file, walgraph};

const PEOPLE: &str = "
    CREATE (kate:person {name: 'Kate', age: 37, city: 'Rome'}), (jane:person {name: 'Jane', age: 35, city: 'Bern'}),
           (sam:person {name: 'Sam', age: 81, city: 'Rome'}), (ida:person {name: 'Ida', age: 62, city: 'Bern'}),
           (eva:person {name: 'Eva', age: 90, city: 'Graz'}), (baby:person {name: 'Baby', age: 0, city: 'Rome'}), (:dog {name: 'Rex', age: 3}),
           (kate)-[:friend {since: '2016-01-01'}]->(jane), (sam)-[:friend {since: '2011-05-05'}]->(kate),
           (jane)-[:friend {since: '2018-02-02'}]->(ida), (kate)-[:mother]->(ida), (ida)-[:mother]->(eva),
           (baby)-[:father]->(sam), (baby)-[:mother]->(kate), (sam)-[:mother]->(eva)";

struct Server {
    url: String,
    graph: Graph,
}

impl Server {
    fn at(url: String) -> Self {
        Self { graph: Graph::connect(&url, ""), url }
    }

    fn reset(&self, cypher: &str) {
        self.graph.ask("MATCH (n) DETACH DELETE n");
        self.graph.ask(cypher);
    }

    #[track_caller]
    fn transform(&self, script: &str) -> String {
        run_script(walgraph(&["transform", "--graph", &self.url]), script).succeeds()
    }

    /// In order, on one line.
    #[track_caller]
    fn ask(&self, pattern: &str, values: &str) -> String {
        self.graph.ask(&format!("MATCH {pattern} RETURN [{values}] AS it ORDER BY it")).replace('\n', " ")
    }
}

#[test]
fn each_gives_what_the_paper_describes() {
    let (first, second) = (Server::at(pool::first()), Server::at(pool::second()));
    first.reset(PEOPLE);
    let engines = format!("IN-ENGINE: neo4j(), OUT-ENGINE: neo4j(url <- '{}'),\n", second.url);
    let across = |script: &str| {
        second.reset("RETURN 1");
        first.transform(&format!("{engines}{script}"))
    };

    across(
        "IN-FILTER: type='person' && age > 0, OUT.name <- IN.name, OUT.year_of_birth <- 2016 - IN.age, OUT.type <- 'person'",
    );
    let people =
        "[Eva, 1926, null] [Ida, 1954, null] [Jane, 1981, null] [Kate, 1979, null] [Sam, 1935, null]";
    assert_eq!(second.ask("(n:person)", "n.name, n.year_of_birth, n.city"), people);

    across(
        "IN-FILTER: type='person' && age > 0, OUT._id <- IN.city, OUT.city <- IN.city\nOUT.avg_age <- AVG(IN.age), OUT.type <- 'city'",
    );
    assert_eq!(
        second.ask("(n:city)", "n._id, n.city, n.avg_age"),
        "[Bern, Bern, 48.5] [Graz, Graz, 90.0] [Rome, Rome, 59.0]"
    );

    let report = across("OUT._id <- IN.city, OUT.avg_num_friends <- AVG(COUNT(IN._e?('friend')_._id))");
    assert_eq!(report, "line 1: 7 read, 3 made, 0 changed, 0 unchanged; without an id: 1\n");
    assert_eq!(second.ask("(n)", "n._id, n.avg_num_friends"), "[Bern, 1.5] [Graz, 0.0] [Rome, 1.0]");

    across(
        "OUT._id <- IN._id, OUT.type <- IN.type, OUT.$(IN.*.name()) <- IN.@, OUT._>e?(_id = IN._>e_._id) <- EDGE(IN._e[@]._l, since <- IN._e[@].since)",
    );
    let whole = |it: &Server| it.ask("(a:person)-[e]->(b)", "a.name, a.age, type(e), e.since, b.name");
    assert_eq!(whole(&second), whole(&first));

    first.transform("IN-FILTER: type='person' && age > 0, OUT._id <- IN._id, OUT.age <- IN.age+1");
    assert_eq!(first.ask("(n)", "n.age"), "[0] [3] [36] [38] [63] [82] [91]");

    first.transform(
        "IN-FILTER: type='person', OUT._id <- IN._id,
         OUT.num_neighbors <- COUNT(IN._e._id),
         OUT.num_old_friends <- COUNT(IN._e?('friend')_?(age>=80)._id),
         OUT.num_friends_of_friends <- COUNT(IN._e?('friend')_[1,2]._id),
         OUT.oldest_friendship_date <- MIN(IN._e?('friend').since),
         OUT.mother_name <- IN._>e?('mother')_.name",
    );
    let derived = "n.name, n.num_neighbors, n.num_old_friends, n.num_friends_of_friends, n.oldest_friendship_date, n.mother_name";
    assert_eq!(
        first.ask("(n) WHERE n.name IN ['Kate', 'Ida', 'Eva', 'Rex']", derived),
        "[Eva, 2, 0, 0, null, null] [Ida, 3, 0, 2, 2018-02-02, Eva] [Kate, 4, 1, 3, 2011-05-05, Ida] [Rex, null, null, null, null, null]"
    );

    let edges = "OUT._id <- IN._id, OUT._>e?(name = 'Sam') <- EDGE('friend'),
                 OUT._>e?(_id = IN._>e?('mother' || 'father')_._>e?('mother')_._id) <- EDGE('grandmother', via <- IN._>e[@]._l)";
    assert!(first.transform(edges).ends_with("new edges: 10\n"));
    assert!(first.transform(edges).ends_with("new edges: 0\n"));
    assert_eq!(
        first.ask("(a)-[e:grandmother]->(b)", "a.name, e.via, b.name"),
        "[Baby, father, Eva] [Baby, mother, Ida] [Kate, mother, Eva]"
    );
    assert_eq!(first.ask("(a)-[:friend]->({name: 'Sam'})", "count(a)"), "[7]");

    page_rank(&first);
    scripts_in_config(&first);
}

const VERTICES: usize = 30;

/// Around a circle, and across it.
fn web() -> Vec<[usize; 2]> {
    let mut rng = fastrand::Rng::with_seed(1);
    let across = Vec::from_iter((0..90).map(|_| [rng.usize(..VERTICES), rng.usize(..VERTICES / 2)]));
    (0..VERTICES).map(|it| [it, (it + 1) % VERTICES]).chain(across).collect()
}

fn make_web(server: &Server, vertices: usize, edges: &[[usize; 2]]) {
    server.reset(&format!(
        "UNWIND range(0, {vertices} - 1) AS i CREATE (n:page {{i: i}}) WITH collect(n) AS pages
         UNWIND {edges:?} AS edge WITH pages[edge[0]] AS a, pages[edge[1]] AS b CREATE (a)-[:link]->(b)"
    ));
}

#[track_caller]
fn assert_ranks(server: &Server, vertices: usize, edges: &[[usize; 2]], damping: f64) {
    let mut ranks = vec![1.0 / vertices as f64; vertices];
    for _ in 0..2000 {
        let dangling: f64 =
            (0..vertices).filter(|from| edges.iter().all(|it| it[0] != *from)).map(|it| ranks[it]).sum();
        let mut next = vec![(1.0 - damping + damping * dangling) / vertices as f64; vertices];
        for &[from, to] in edges {
            next[to] += damping * ranks[from] / edges.iter().filter(|it| it[0] == from).count() as f64;
        }
        ranks = next;
    }
    let found = server.graph.ask("MATCH (n) RETURN n.pagerank ORDER BY n.i");
    assert_eq!(found.lines().count(), vertices);
    for (found, expected) in found.lines().zip(ranks) {
        assert!((found.parse::<f64>().unwrap() - expected).abs() < 1e-6, "{found} is not {expected}");
    }
}

fn page_rank(server: &Server) {
    make_web(server, VERTICES, &web());
    server.transform(
        "OUT._id <- IN._id,           # initialization
         OUT.pagerank <- 1/NumVertices();

         REPEAT: pagerank(0.0005%),   # main iteration
         OUT._id <- IN._>e._id,
         OUT.pagerank <- SUM(IN.pagerank/count(IN._>e._id))",
    );
    assert_ranks(server, VERTICES, &web(), 1.0);
}

fn scripts_in_config(server: &Server) {
    // One vertex has no edge in, and one none out.
    let edges = [web(), vec![[VERTICES, 0], [1, VERTICES + 1]]].concat();
    make_web(server, VERTICES + 2, &edges);
    server.transform(&read_file("config/pagerank.notaql"));
    assert_ranks(server, VERTICES + 2, &edges, 0.85);

    server.transform(&read_file("config/degrees.notaql"));
    assert_eq!(server.ask("(n) WHERE n.i >= 30", "n.i, n.in_degree, n.out_degree"), "[30, 0, 1] [31, 1, 0]");
    assert_eq!(
        server.transform(&read_file("config/census.notaql")),
        "_id,vertices,mean_out_degree\npage,32,3.81\n"
    );
}
