<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>walgraph</groupId>
  <artifactId>tinkergraph-reader</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.tinkerpop</groupId>
      <artifactId>tinkergraph-gremlin</artifactId>
      <version>${release}</version>
    </dependency>
  </dependencies>
</project>
