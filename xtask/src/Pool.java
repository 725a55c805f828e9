import java.nio.file.Path;
import org.neo4j.dbms.api.DatabaseManagementServiceBuilder;

/** Starts a Neo4j in each of the given homes, all in this one process. */
class Pool {
    public static void main(String[] homes) throws InterruptedException {
        for (String home : homes) {
            new DatabaseManagementServiceBuilder(Path.of(home))
                    .loadPropertiesFromFile(Path.of(home, "conf", "neo4j.conf"))
                    .build();
        }
        System.out.println("Started.");
        Thread.currentThread().join();
    }
}
