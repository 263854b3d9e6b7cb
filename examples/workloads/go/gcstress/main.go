// A test of the collector, not a workload. Goroutines move the only pointers to
// objects about while it marks, and check that nothing reachable is freed and
// that the rest is. Run it with GODEBUG=clobberfree=1, so that a wrong free shows at once.
package main

import (
	"fmt"
	"math/rand"
	"reflect"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"workloads/harness"
)

const workers = 4

// A node can tell whether it and all that hangs from it are intact.
type node struct {
	id     int
	name   string
	next   *node
	middle *byte // the only pointer to a buffer, and not to its start
	pairs  []pair
	boxed  any
}

type pair struct {
	number int
	same   *int
}

func newNode(id int, next *node) *node {
	buffer := make([]byte, 1+id%600)
	for _, b := range buffer[len(buffer)&^7:] {
		harness.Check(b == 0, "new memory is not zero")
	}
	buffer[len(buffer)/2] = byte(id)
	n := &node{id: id, name: strconv.Itoa(id), next: next, middle: &buffer[len(buffer)/2]}
	count := id % 3
	if id%16 == 0 {
		count = id / 16 % 36 // through every size, and past the unit's largest
	}
	for i := 0; i < count; i++ {
		same := id + i
		n.pairs = append(n.pairs, pair{same, &same})
	}
	n.boxed = func() int { return id }
	return n
}

func (n *node) sum() (sum int) {
	for ; n != nil; n = n.next {
		name, _ := strconv.Atoi(n.name)
		intact := name == n.id && *n.middle == byte(n.id) && n.boxed.(func() int)() == n.id
		for i, p := range n.pairs {
			intact = intact && p.number == n.id+i && *p.same == p.number
		}
		harness.Check(intact, "a reachable object has changed")
		sum += n.id
	}
	return sum
}

// A shelf is a small object; a chain of them takes the collector a while to reach the end of.
type shelf struct {
	items [8]*node
	next  *shelf
}

func churn(seed, steps int, out chan<- *node) (sum int) {
	random := rand.New(rand.NewSource(int64(seed)))
	var first *shelf
	for i := 0; i < 24; i++ {
		first = &shelf{next: first}
		for j := range first.items {
			first.items[j] = newNode(random.Intn(1<<20), nil)
		}
	}
	pick := func() *shelf {
		s := first
		for i := random.Intn(24); i > 0; i-- {
			s = s.next
		}
		return s
	}
	byName := map[string]*node{}
	for step := 0; step < steps; step++ {
		a, b, i := pick(), pick(), random.Intn(8)
		switch random.Intn(5) {
		case 0: // the write barrier for one pointer
			a.items[i], b.items[0] = b.items[0], a.items[i]
		case 1: // the barrier for a copy, into a new object that will not be scanned
			moved := make([]*node, 8)
			copy(moved, a.items[:])
			copy(a.items[:], b.items[:])
			copy(b.items[:], moved)
		case 2:
			sum += a.items[i].sum()
			a.items[i] = newNode(random.Intn(1<<20), newNode(step, nil))
		case 3:
			key := strconv.Itoa(random.Intn(20))
			sum += byName[key].sum()
			byName[key], a.items[i] = a.items[i], newNode(step, nil)
		case 4:
			out <- newNode(random.Intn(1<<20), nil)
		}
	}
	for ; first != nil; first = first.next {
		for _, n := range first.items {
			sum += n.sum()
		}
	}
	return sum
}

func concurrently(steps int) int {
	var total atomic.Int64
	var group sync.WaitGroup
	nodes := make(chan *node, 16)
	for w := 0; w < workers; w++ {
		group.Add(1)
		go func(seed int) {
			defer group.Done()
			total.Add(int64(churn(seed, steps, nodes)))
		}(w)
	}
	go func() {
		group.Wait()
		close(nodes)
	}()
	for n := range nodes {
		total.Add(int64(n.sum()))
	}
	return int(total.Load())
}

// everyLayout puts the one pointer of a struct in each word in turn.
func everyLayout() (sum int) {
	var structs []reflect.Value
	for before := 0; before < 66; before++ {
		s := reflect.New(reflect.StructOf([]reflect.StructField{
			{Name: "Before", Type: reflect.ArrayOf(before, reflect.TypeOf(0))},
			{Name: "Node", Type: reflect.TypeOf(&node{})},
		})).Elem()
		s.Field(1).Set(reflect.ValueOf(newNode(before, nil)))
		structs = append(structs, s)
	}
	runtime.GC()
	for _, s := range structs {
		sum += s.Field(1).Interface().(*node).sum()
	}
	return sum
}

// finalize drops nodes with finalizers, of which a third are cancelled and a third stay reachable.
func finalize(count int) (sum int) {
	done := make(chan int, 3*count)
	var kept []*node
	for i := 0; i < 3*count; i++ {
		n := newNode(i, newNode(i+1, nil))
		runtime.SetFinalizer(n, func(n *node) { done <- n.sum() })
		if i%3 == 1 {
			runtime.SetFinalizer(n, nil)
		} else if i%3 == 2 {
			kept = append(kept, n)
		}
	}
	runtime.GC()
	runtime.GC()
	for i := 0; i < count; i++ {
		select {
		case s := <-done:
			harness.Check(s/2%3 == 0, "the wrong finalizer ran")
			sum += s
		case <-time.After(time.Minute):
			harness.Check(false, "a finalizer did not run")
		}
	}
	runtime.KeepAlive(kept)
	return sum
}

// preempted collects while a node's only pointer is in a frame that a signal
// has stopped, for which the collector has no pointer map.
func preempted() int {
	var collected atomic.Bool
	n := newNode(7, nil)
	go func() {
		runtime.GC()
		collected.Store(true)
	}()
	alone := runtime.NumCPU() == 1
	for !collected.Load() {
		if alone {
			runtime.Gosched() // spinning through whole time slices takes too long
		}
	}
	return n.sum()
}

var garbage *[8]int

// smallGarbage checks that small objects alone start collections, and are freed by them.
func smallGarbage(count int) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	for i := 0; i < count; i++ {
		garbage = new([8]int)
	}
	runtime.ReadMemStats(&after)
	harness.Check(after.NumGC > before.NumGC, "the pacer did not start a collection")
	harness.Check(after.Mallocs-before.Mallocs >= uint64(count), "allocations went uncounted")
	runtime.GC()
	runtime.ReadMemStats(&after)
	harness.Check(after.Frees-before.Frees >= uint64(count-1), "garbage was not freed")
}

func main() {
	steps := harness.Size(2500, 40000)
	debug.SetGCPercent(10)
	smallGarbage(20000)
	fmt.Println("gcstress:", concurrently(steps), everyLayout(), preempted(), finalize(100))
}
