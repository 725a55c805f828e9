//! The SQL that Gupta, Mohamed and De Virgilio show, on schemas like theirs. Only quotes and slips are changed, as far
//! as PostgreSQL needs.

use super::changes::change_both;
use super::{assert_agree, cypher, loaded, with_mapping};
use crate::support::assert_has;

#[test]
fn gupta() {
    let world = loaded(
        r#"CREATE TABLE movie (id int PRIMARY KEY, title text); CREATE TABLE person (id int PRIMARY KEY, name text);
           CREATE TABLE role (id int PRIMARY KEY, type text); CREATE TABLE "character" (id int PRIMARY KEY, name text);
           CREATE TABLE movie_info (id int PRIMARY KEY, movieid int REFERENCES movie, info text);
           CREATE TABLE "cast" (movieid int REFERENCES movie, personid int REFERENCES person, roleid int REFERENCES role,
                                characterid int REFERENCES "character", PRIMARY KEY (movieid, personid, roleid, characterid));
           INSERT INTO movie VALUES (1, 'x'), (2, 'y'); INSERT INTO person TABLE movie; INSERT INTO role TABLE movie;
           INSERT INTO "character" TABLE movie; INSERT INTO movie_info VALUES (1, 1, 'a'), (2, 1, 'b'), (3, 2, 'c');
           INSERT INTO "cast" VALUES (1, 1, 1, 1), (1, 2, 1, 2), (2, 1, 2, 1), (1, 1, 2, 2)"#,
    );
    assert_agree(
        &world,
        [
            r#"SELECT * FROM Movie M, Person P, "cast" C WHERE M.Id=C.movieId and P.id=C.personId and M.Id='1';"#,
            "SELECT * from movie M, movie_info MI WHERE M.Title= 'x' AND M.Id = MI.Id",
            r#"SELECT * from person P, role R, Movie M, "cast" C WHERE P.name = 'x' AND C.personId = P.Id AND C.roleId=R.Id AND C.movieId=M.Id"#,
            r#"SELECT P.name from person P, character CH, "cast" C, movie M WHERE CH.name = 'x' AND M.title = 'x'
               AND C.characterId = CH.Id AND C.movieId = M.Id AND C.personId=P.Id"#,
            r#"SELECT P.name, CH.name, M.title from person P, role R, character CH, "cast" C, movie M WHERE R.type = 'x'
               AND C.roleId=R.Id AND C.characterId = CH.Id AND C.movieId = M.Id AND C.personId=P.Id"#,
            r#"SELECT * from person P, role R, character CH, "cast" C, movie M, movie_info MI WHERE M.title= 'x' AND C.movieId = M.Id
               AND C.roleId=R.Id AND C.characterId = CH.Id AND C.personId=P.Id AND MI.movieId=M.Id"#,
        ],
    );
}

#[test]
fn mohamed_on_films() {
    let world = with_mapping(
        "CREATE TABLE actors (id int PRIMARY KEY, first_name text, last_name text, gender char(1));
         CREATE TABLE movies (id int PRIMARY KEY, name text, year int); CREATE TABLE directors (id int PRIMARY KEY, first_name text);
         CREATE TABLE roles (actor_id int REFERENCES actors, movie_id int REFERENCES movies, role text, PRIMARY KEY (actor_id, movie_id, role));
         CREATE TABLE movies_genres (movie_id int REFERENCES movies ON DELETE CASCADE, genre text, PRIMARY KEY (movie_id, genre));
         CREATE TABLE movies_directors (director_id int REFERENCES directors, movie_id int REFERENCES movies, PRIMARY KEY (director_id, movie_id));
         CREATE TABLE directors_genres (director_id int REFERENCES directors, genre text, PRIMARY KEY (director_id, genre));
         INSERT INTO actors VALUES (320, 'Kurt', 'A', 'M'), (410, 'Mia', 'B', 'F'); INSERT INTO movies VALUES (1, 'One', 1999), (2, 'Two', 2001);
         INSERT INTO directors VALUES (1000, 'Ida'); INSERT INTO roles VALUES (320, 1, 'a'), (320, 1, 'b'), (410, 2, 'c');
         INSERT INTO movies_genres VALUES (1, 'Drama'), (1, 'War'); INSERT INTO movies_directors VALUES (1000, 2);
         INSERT INTO directors_genres VALUES (1000, 'Drama')",
        "model = 'compact'",
    );
    let second = "select a.first_name,di.first_name from actors a join roles r on r.actor_id=a.id join movies m on r.movie_id=m.id
                  join movies_directors dvd on m. id=dvd.movie_id join directors di on di.id=dvd.director_id where a.id=410";
    assert_has(
        &cypher(&world, second),
        &["MATCH (a:Actors)-[:ROLES]->(m:Movies)<-[:MOVIES_DIRECTORS]-(di:Directors)"],
    );
    assert_agree(
        &world,
        [
            "select a.first_name ,d.genre from actors a join roles r on r.actor_id=a.id join movies m on r.movie_id=m.id
             join movies_genres d on d.movie_id=m.id where a.id=320",
            second,
            "select * from actors",
            "select * from actors a where a.first_name like '%t'",
            "select d.first_name,dg.genre from directors d join directors_genres dg on d.id=dg.director_id where d.id=1000",
        ],
    );
    for statement in [
        "insert into movies(id,name,year) VALUES(412321,'elresala',2008)",
        "insert into movies_genres(movie_id,genre) VALUES(412321,'islamic')",
        "update movies set year= 2009 where id=412321;",
        "delete from movies where id = 412321",
    ] {
        change_both(&world, statement);
    }
}

#[test]
fn mohamed_on_orders() {
    let world = loaded(
        r#"ALTER DATABASE app SET datestyle = 'ISO, DMY'; SET datestyle = 'ISO, DMY';
           CREATE TABLE productline (id int PRIMARY KEY, descintext text, descinhtml text, image text);
           CREATE TABLE product (code int PRIMARY KEY, productlineid int REFERENCES productline, name text, scale int, qtyinstock int,
                                 buyprice numeric(8, 2), vendor text, msrb text, pdtdescription text);
           CREATE TABLE employee (id int PRIMARY KEY, reportsto int REFERENCES employee, email text);
           CREATE TABLE customer (id int PRIMARY KEY, name text, lastname text, salesrep int REFERENCES employee);
           CREATE TABLE shipper (shipid int PRIMARY KEY, companyname text, phone text); CREATE TABLE store (storeid int PRIMARY KEY);
           CREATE TABLE "order" (id int PRIMARY KEY, customerid int REFERENCES customer, orderdate date, requireddate date, shippeddate date,
                                 status int, comments text, shipid int REFERENCES shipper, storeid int REFERENCES store);
           CREATE TABLE order_product (orderid int REFERENCES "order", productcode int REFERENCES product, qty int, priceeach numeric(8, 2),
                                       PRIMARY KEY (orderid, productcode));
           INSERT INTO employee VALUES (1, NULL, 'a'), (2, 1, 'xavidata@example.com'); INSERT INTO customer VALUES (1, 'Al', 'Shaw', 1);
           INSERT INTO shipper VALUES (1, 'Old', '1'); INSERT INTO store VALUES (1); INSERT INTO "order" (id, customerid) VALUES (2, 1);
           INSERT INTO product (code, name) VALUES (2, 'first product')"#,
    );
    for statement in [
        "INSERT INTO ProductLine values (1000, 'text data', 'html data','image1')",
        "insert into product values (1, 1000,'pc', 2,200,340,'hp','any','b')",
        r#"INSERT INTO "order" VALUES (10,1,'20-10-2018','21-10-2018','22-10-2018',1,'deliverig date',1,1)"#,
        "INSERT INTO Order_product (orderID,productCode,qty,priceEach) VALUES (2,2,2,267)",
        "UPDATE shipper SET companyname = 'Thinklarge', phone ='00220' WHERE shipid =1",
        "delete from Employee where Email='xavidata@example.com'",
    ] {
        change_both(&world, statement);
    }
    assert_agree(
        &world,
        [
            "select * from customer c where LastName like '%w' and ID=1",
            r#"SELECT c.Name , c.ID FROM customer AS c JOIN "order" AS o ON (c.ID = o.CustomerID) JOIN Order_Product AS od
               ON (o. ID = od.OrderID) JOIN product AS p ON (od.ProductCode = p.code) WHERE p.name = 'first product'"#,
        ],
    );
}

#[test]
fn de_virgilio() {
    let sql = r#"CREATE TABLE "user" (uid text PRIMARY KEY, uname text);
                 CREATE TABLE blog (bid text PRIMARY KEY, bname text, admin text REFERENCES "user");
                 INSERT INTO "user" VALUES ('u01', 'Date'), ('u02', 'Hunt');
                 INSERT INTO blog VALUES ('b01', 'Inf. Systems', 'u02'), ('b02', 'Database', 'u01'), ('b03', 'Inf. Systems', 'u02')"#;
    let query = r#"SELECT US.uname FROM "user" US, Blog BG WHERE (BG.admin = US.uid) AND (BG.bname = 'Inf. Systems')"#;
    for mapping in ["", "model = 'unified'"] {
        assert_agree(&with_mapping(sql, mapping), [query]);
    }
}
