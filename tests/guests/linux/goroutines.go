// Goroutines that allocate while their stacks grow and the collector runs. Then it computes for as
// many rounds as its argument says, without allocating.
package main

import (
	"os"
	"strconv"
	"sync"
)

const workers, depth, rounds = 4, 500, 10

type object struct {
	next *object
	_    [448]byte
}

var kept [workers]*object
var sum uint64

//go:noinline
func descend(worker, levels int) {
	var frame [64]int
	if kept[worker] = (&object{next: kept[worker]}); levels > 1 {
		descend(worker, levels-1+frame[levels%64])
	}
}

func main() {
	var group sync.WaitGroup
	group.Add(workers * rounds)
	for worker := 0; worker < workers; worker++ {
		go func(worker int) {
			for round := 0; round < rounds; round++ {
				kept[worker] = nil
				descend(worker, depth)
				group.Done()
			}
		}(worker)
	}
	group.Wait()
	count, _ := strconv.Atoi(os.Args[1])
	for i := 0; i < count; i++ {
		sum = sum*31 + 1
	}
}
