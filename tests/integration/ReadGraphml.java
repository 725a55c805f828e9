import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.tinkerpop.gremlin.structure.Element;
import org.apache.tinkerpop.gremlin.structure.Graph;
import org.apache.tinkerpop.gremlin.process.traversal.IO;
import org.apache.tinkerpop.gremlin.tinkergraph.structure.TinkerGraph;
import org.apache.tinkerpop.shaded.jackson.databind.ObjectMapper;

/** Loads a GraphML file into TinkerGraph, and prints what that then has as JSON. */
public class ReadGraphml {
    public static void main(String[] arguments) throws Exception {
        Graph graph = TinkerGraph.open();
        graph.traversal().io(arguments[0]).with(IO.reader, IO.graphml).read().iterate();
        List<Object> all = new ArrayList<>();
        graph.vertices().forEachRemaining(it -> all.add(List.of(it.label(), properties(it))));
        graph.edges().forEachRemaining(it ->
                all.add(List.of(it.label(), properties(it), it.outVertex().value("id"), it.inVertex().value("id"))));
        new ObjectMapper().writeValue(System.out, all);
    }

    private static Map<String, Object> properties(Element element) {
        Map<String, Object> properties = new TreeMap<>();
        element.properties().forEachRemaining(it -> properties.put(it.key(), it.value()));
        return properties;
    }
}
