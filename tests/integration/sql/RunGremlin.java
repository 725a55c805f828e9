import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.tinkerpop.gremlin.language.grammar.GremlinAntlrToJava;
import org.apache.tinkerpop.gremlin.language.grammar.GremlinQueryParser;
import org.apache.tinkerpop.gremlin.process.traversal.IO;
import org.apache.tinkerpop.gremlin.process.traversal.Traversal;
import org.apache.tinkerpop.gremlin.process.traversal.dsl.graph.GraphTraversalSource;
import org.apache.tinkerpop.gremlin.tinkergraph.structure.TinkerGraph;
import org.apache.tinkerpop.shaded.jackson.databind.ObjectMapper;

/** Takes a JSON file of pairs of a GraphML file and a traversal, and prints each one's results or its error. */
public class RunGremlin {
    public static void main(String[] arguments) throws Exception {
        ObjectMapper json = new ObjectMapper();
        Map<String, GraphTraversalSource> graphs = new HashMap<>();
        List<Object> answers = new ArrayList<>();
        for (String[] pair : json.readValue(new java.io.File(arguments[0]), String[][].class)) {
            GraphTraversalSource g = graphs.computeIfAbsent(pair[0], RunGremlin::load);
            try {
                answers.add(((Traversal<?, ?>) GremlinQueryParser.parse(pair[1], new GremlinAntlrToJava(g))).toList());
            } catch (RuntimeException error) {
                answers.add(error.toString());
            }
        }
        json.writeValue(System.out, answers);
    }

    private static GraphTraversalSource load(String file) {
        GraphTraversalSource g = TinkerGraph.open().traversal();
        g.io(file).with(IO.reader, IO.graphml).read().iterate();
        return g;
    }
}
