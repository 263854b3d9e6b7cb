// Dynamic HTML: parses a template and renders a customer's orders with it.
package main

import (
	"fmt"
	"hash/crc32"
	"html/template"
	"math/rand"
	"strings"

	"workloads/harness"
)

const page = `<!DOCTYPE html><title>Orders of {{.Customer}}</title><table>
{{range .Orders}}<tr{{if .Late}} class="late"{{end}}><td><a href="/orders/{{.ID}}">{{.Item}}</a></td>` +
	`<td>{{printf "%.2f" .Price}}</td><td>{{range .Tags}}<i>{{.}}</i>{{end}}</td></tr>
{{end}}</table>`

type order struct {
	ID    int
	Item  string
	Price float64
	Late  bool
	Tags  []string
}

type request struct {
	Customer string
	Orders   []order
}

func handle(r request) string {
	var out strings.Builder
	harness.Must(template.Must(template.New("page").Parse(page)).Execute(&out, r))
	return out.String()
}

// byHand writes the same page without the template engine.
func byHand(r request) string {
	escape := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace
	var out strings.Builder
	fmt.Fprintf(&out, "<!DOCTYPE html><title>Orders of %s</title><table>\n", escape(r.Customer))
	for _, o := range r.Orders {
		class := ""
		if o.Late {
			class = ` class="late"`
		}
		fmt.Fprintf(&out, `<tr%s><td><a href="/orders/%d">%s</a></td><td>%.2f</td><td>`, class, o.ID, escape(o.Item), o.Price)
		for _, tag := range o.Tags {
			out.WriteString("<i>" + escape(tag) + "</i>")
		}
		out.WriteString("</td></tr>\n")
	}
	return out.String() + "</table>"
}

func main() {
	random := rand.New(rand.NewSource(1))
	words := []string{"bolt", "nut & washer", "<new>", "spring", "gasket", "bearing", "hinge"}
	word := func() string { return words[random.Intn(len(words))] }
	r := request{"Tools & Parts", make([]order, harness.Size(20, 800))}
	for i := range r.Orders {
		o := order{1000 + i, word() + " " + word(), float64(random.Intn(100000)) / 100, random.Intn(5) == 0, nil}
		for n := random.Intn(4); n > 0; n-- {
			o.Tags = append(o.Tags, word())
		}
		r.Orders[i] = o
	}

	var html string
	harness.Measure(func() { html = handle(r) })

	harness.Check(html == byHand(r), "the page differs from one written without a template")
	fmt.Printf("html: %d orders, %d bytes, crc %08x\n", len(r.Orders), len(html), crc32.ChecksumIEEE([]byte(html)))
}
