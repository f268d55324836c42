"""One small graph in each format, with a repeated label, a parallel link and a self-loop."""

GML = """\
# A comment
Creator "test"
graph [
  node [ id 0 label "Z&#252;rich" Latitude 47.0 Longitude 8.0 Country "CH" ]
  node [ id 1 label "AT&T [1]" Latitude 48.0 Longitude 8.0 Country "DE" ]
  node [ id 2 label "Zürich" ]
  node [ id 3 label "NO" ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 ]
  edge [ source 0 target 1 LinkLabel "OC-3" ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 weight 7 ]
  edge [ source 2 target 3 dist 400 ]
]
"""

GRAPHML = """\
<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="node" attr.name="label"/>
  <key id="y" for="node" attr.name="Latitude"/>
  <key id="x" for="node" attr.name="Longitude"><default>8</default></key>
  <key id="c" for="node" attr.name="Country"/>
  <key id="s" for="edge" attr.name="LinkSpeedRaw"/>
  <key id="l" for="edge" attr.name="LinkLabel"/>
  <key id="w" for="edge" attr.name="weight"/>
  <key id="d" for="edge" attr.name="dist"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="n">Zürich</data><data key="y">47</data><data key="c">CH</data></node>
    <node id="1">
      <data key="n">AT&amp;T [1]</data><data key="y">48</data><data key="c">DE</data>
    </node>
    <node id="2"><data key="n">Zürich</data></node>
    <node id="NO"/>
    <edge source="0" target="1"><data key="s">2.5e9</data></edge>
    <edge source="0" target="1"><data key="l">OC-3</data></edge>
    <edge source="1" target="1"/>
    <edge source="1" target="2"><data key="w">7</data></edge>
    <edge source="2" target="NO"><data key="d">400</data></edge>
  </graph>
</graphml>
"""

NODE_LINK = """\
{"directed": false, "multigraph": true,
 "nodes": [{"id": 0, "name": "Zürich", "pos": [8, 47], "Country": "CH"},
           {"id": 1, "name": "AT&T [1]", "pos": [8, 48], "Country": "DE"},
           {"id": 2, "name": "Zürich"},
           {"id": "NO"}],
 "links": [{"source": 0, "target": 1, "bandwidth": "2.5 Gbit/s"},
           {"source": 0, "target": 1, "capacity_mbps": 155.52},
           {"source": 1, "target": 1},
           {"source": 1, "target": 2, "weight": 7},
           {"source": 2, "target": "NO", "delay": "2ms"}]}
"""

FORMATS = {"gml": GML, "graphml": GRAPHML, "json": NODE_LINK}
