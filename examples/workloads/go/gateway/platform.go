package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"regexp"
	"sort"
	"strings"
	"sync"

	"workloads/harness"
)

const user, password = "admin", "secret"

// A spec is what a developer deploys.
type spec struct {
	Service string            `json:"service"`
	Image   string            `json:"image"`
	EnvVars map[string]string `json:"envVars"`
	Labels  map[string]string `json:"labels"`
	Secrets []string          `json:"secrets"`
}

// A platform is a gateway, the provider behind it, and an instance of each function.
type platform struct {
	*network
	names *regexp.Regexp

	lock      sync.Mutex
	functions map[string]spec
	proxies   map[string]http.Handler
	calls     map[string]int
}

// up starts the platform with the functions of its store, and waits until all answer.
func up(store []byte) *platform {
	p := &platform{network: newNetwork(), names: regexp.MustCompile(`^[a-z]([-a-z0-9]*[a-z0-9])?$`),
		functions: map[string]spec{}, proxies: map[string]http.Handler{}, calls: map[string]int{}}
	provider, gateway := http.NewServeMux(), http.NewServeMux()
	provider.HandleFunc("/system/functions", p.manage)
	provider.HandleFunc("/function/", p.route)
	p.serve("provider", provider)
	forward := p.proxy("provider")
	gateway.Handle("/system/", authorised(forward))
	gateway.Handle("/function/", p.counted(forward))
	p.serve("gateway", gateway)
	var specs []spec
	harness.Must(json.Unmarshal(store, &specs))
	for _, own := range specs {
		harness.Must(p.start(own))
	}
	return p
}

func (p *platform) proxy(host string) http.Handler {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: host})
	proxy.Transport = p.transport
	return proxy
}

func authorised(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if name, word, _ := r.BasicAuth(); name != user || word != password {
			http.Error(w, "unauthorised", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	}
}

// counted keeps the metrics that scaling would read, and gives each call an identifier.
func (p *platform) counted(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		series := fmt.Sprintf("invocations{path=%q}", r.URL.Path)
		p.lock.Lock()
		p.calls[series]++
		r.Header.Set("X-Call-Id", fmt.Sprint(p.calls[series]))
		p.lock.Unlock()
		next.ServeHTTP(w, r)
	}
}

// manage lists the functions, or deploys one.
func (p *platform) manage(w http.ResponseWriter, r *http.Request) {
	if r.Method == "GET" {
		var all []spec
		p.lock.Lock()
		for _, own := range p.functions {
			all = append(all, own)
		}
		p.lock.Unlock()
		sort.Slice(all, func(a, b int) bool { return all[a].Service < all[b].Service })
		harness.Must(json.NewEncoder(w).Encode(all))
		return
	}
	var own spec
	err := json.NewDecoder(r.Body).Decode(&own)
	if err == nil {
		err = p.start(own)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	w.WriteHeader(http.StatusAccepted)
}

// start makes an instance, which answers in capitals, and registers it once it is healthy.
func (p *platform) start(own spec) error {
	if !p.names.MatchString(own.Service) {
		return fmt.Errorf("%q is no name for a function", own.Service)
	}
	p.serve(own.Service, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); len(body) > 0 {
			fmt.Fprintf(w, "%s%s", bytes.ToUpper(body), own.EnvVars["suffix"])
		}
	}))
	reply, err := (&http.Client{Transport: p.transport}).Get("http://" + own.Service + "/_/health")
	if err != nil {
		return err
	}
	p.lock.Lock()
	p.functions[own.Service], p.proxies[own.Service] = own, p.proxy(own.Service)
	p.lock.Unlock()
	return reply.Body.Close()
}

func (p *platform) route(w http.ResponseWriter, r *http.Request) {
	p.lock.Lock()
	proxy := p.proxies[strings.TrimPrefix(r.URL.Path, "/function/")]
	p.lock.Unlock()
	if proxy == nil {
		proxy = http.NotFoundHandler()
	}
	proxy.ServeHTTP(w, r)
}
