// Graph search: builds a graph from a list of edges and searches it breadth first.
package main

import (
	"container/list"
	"fmt"
	"math/rand"

	"workloads/harness"
)

type edge struct{ from, to int }

type vertex struct {
	id         int
	neighbours []*vertex
}

// handle gives each vertex's distance from vertex 0.
func handle(edges []edge) map[int]int {
	vertices := map[int]*vertex{}
	find := func(id int) *vertex {
		v := vertices[id]
		if v == nil {
			v = &vertex{id: id}
			vertices[id] = v
		}
		return v
	}
	for _, e := range edges {
		from, to := find(e.from), find(e.to)
		from.neighbours = append(from.neighbours, to)
		to.neighbours = append(to.neighbours, from)
	}

	distance := map[int]int{0: 0}
	queue := list.New()
	queue.PushBack(find(0))
	for queue.Len() > 0 {
		v := queue.Remove(queue.Front()).(*vertex)
		for _, next := range v.neighbours {
			if _, seen := distance[next.id]; !seen {
				distance[next.id] = distance[v.id] + 1
				queue.PushBack(next)
			}
		}
	}
	return distance
}

// scaleFree joins each new vertex to five old ones, picked in proportion to their degree.
func scaleFree(vertices int) []edge {
	random := rand.New(rand.NewSource(1))
	edges := append(make([]edge, 0, 5*vertices), edge{1, 0})
	for v := 2; v < vertices; v++ {
		old := len(edges)
		for i := 0; i < 5; i++ {
			e := edges[random.Intn(old)]
			edges = append(edges, edge{v, [2]int{e.from, e.to}[random.Intn(2)]})
		}
	}
	return edges
}

// relax finds the distances by Bellman and Ford's method instead.
func relax(vertices int, edges []edge) []int {
	distance := make([]int, vertices)
	for v := 1; v < vertices; v++ {
		distance[v] = vertices
	}
	for changed := true; changed; {
		changed = false
		for _, e := range edges {
			if near, far := &distance[e.from], &distance[e.to]; *near+1 < *far {
				*far, changed = *near+1, true
			} else if *far+1 < *near {
				*near, changed = *far+1, true
			}
		}
	}
	return distance
}

func main() {
	vertices := harness.Size(500, 10000)
	edges := scaleFree(vertices)

	var distance map[int]int
	harness.Measure(func() { distance = handle(edges) })

	harness.Check(len(distance) == vertices, "the search missed a vertex")
	sum := 0
	for v, expected := range relax(vertices, edges) {
		harness.Check(distance[v] == expected, "a distance is not the shortest")
		sum += expected
	}
	fmt.Printf("graph: %d vertices, %d edges, distances sum to %d\n", vertices, len(edges), sum)
}
