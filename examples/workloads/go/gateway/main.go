// Gateway: the three operations of a serverless platform in the manner of OpenFaaS. The argument
// picks up, deploy or invoke, which it repeats after a warm-up.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"workloads/harness"
)

func specOf(number int) spec {
	name := fmt.Sprintf("function-%d", number)
	return spec{name, "registry.example/" + name + ":1", map[string]string{"suffix": "!" + name},
		map[string]string{"tier": "free", "scale.max": "20"}, []string{"api-key"}}
}

// ask sends a request to the gateway as its operator, and gives the reply's body.
func (p *platform) ask(method, path string, body []byte, status int) []byte {
	request, err := http.NewRequest(method, "http://gateway"+path, bytes.NewReader(body))
	harness.Must(err)
	request.SetBasicAuth(user, password)
	reply, err := p.transport.RoundTrip(request)
	harness.Must(err)
	defer reply.Body.Close()
	answer, err := io.ReadAll(reply.Body)
	harness.Must(err)
	harness.Check(reply.StatusCode == status, path+" gave "+reply.Status)
	return answer
}

func (p *platform) deploy(number int) {
	body, err := json.Marshal(specOf(number))
	harness.Must(err)
	p.ask("POST", "/system/functions", body, http.StatusAccepted)
}

func (p *platform) invoke(function, number int) {
	name, text := specOf(function).Service, strings.Repeat(fmt.Sprint("call ", number), 8)
	answer := p.ask("POST", "/function/"+name, []byte(text), http.StatusOK)
	harness.Check(string(answer) == strings.ToUpper(text)+"!"+name, "another function answered")
}

func (p *platform) checkCount(functions int) {
	var listed []spec
	harness.Must(json.Unmarshal(p.ask("GET", "/system/functions", nil, http.StatusOK), &listed))
	harness.Check(len(listed) == functions, "a function is not listed")
}

func main() {
	const stored = 4
	specs := make([]spec, stored)
	for i := range specs {
		specs[i] = specOf(i)
	}
	store, err := json.Marshal(specs)
	harness.Must(err)
	p, count, functions := up(store), 0, stored
	var operation func(int)
	switch name := harness.Choice("up", "deploy", "invoke"); name {
	case "up":
		count, operation = harness.Size(2, 20), func(int) {
			p.down()
			p = up(store)
			p.checkCount(stored)
		}
	case "deploy":
		count, operation = harness.Size(4, 60), func(int) {
			p.deploy(functions)
			functions++
		}
	case "invoke":
		count, operation = harness.Size(4, 80), func(i int) { p.invoke(i%stored, i) }
	}
	repeat := func(count int) {
		for i := 0; i < count; i++ {
			operation(i)
		}
	}
	repeat(count / 4)
	harness.Measure(func() { repeat(count) })

	p.checkCount(functions)
	p.invoke(functions-1, count)
	fmt.Printf("gateway: %d times %s, %d functions\n", count, os.Args[1], functions)
}
