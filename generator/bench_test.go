package generator_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jwtguard/jwtguard/generator/internal/apptest"
)

// BenchmarkGenerate runs the jwtguard binary on 1,000 handlers in 50 packages,
// beside "go vet ./..." on the same code, and on 10,000 handlers in 500 packages.
// All caches are warm, the runs take turns, and times are medians.
//
//	go test ./generator -run '^$' -bench Generate -benchtime 10x
//
// Memory is the peak of the tool and the go commands under it, added together.
// It is read from /proc, so other systems leave it out.
func BenchmarkGenerate(b *testing.B) {
	tool := apptest.Tool(b)
	small, large := largeApp(b, 50, 20), largeApp(b, 500, 20)
	for _, app := range []apptest.App{small, large} {
		timed(b, app, tool, "./...")
	}
	timed(b, small, "go", "vet", "./...")

	var generate, vet, tenfold []float64
	for b.Loop() {
		generate = append(generate, timed(b, small, tool, "./..."))
		vet = append(vet, timed(b, small, "go", "vet", "./..."))
		tenfold = append(tenfold, timed(b, large, tool, "./..."))
	}
	median := func(times []float64) float64 { return slices.Sorted(slices.Values(times))[len(times)/2] }
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(generate), "1k-ms")
	b.ReportMetric(median(vet), "vet-ms")
	b.ReportMetric(median(tenfold), "10k-ms")
	b.ReportMetric(median(generate)/median(vet), "1k/vet")
	b.ReportMetric(median(tenfold)/median(generate), "10k/1k")
	for unit, app := range map[string]apptest.App{"1k-peak-MB": small, "10k-peak-MB": large} {
		if peak := peakBytes(b, app, tool); peak > 0 {
			b.ReportMetric(float64(peak)/1e6, unit)
		}
	}
}

// largeApp has handlers with bodies, in packages that share a model and a main.
func largeApp(b *testing.B, packages, handlers int) apptest.App {
	app := apptest.New(b)
	app.Write("model/model.go", "package model\n\ntype Claims struct{ ID int64 }\n\ntype Item struct{ Name string }\n")
	rules := []string{"role=leader", "role=admin or owner=:id", "scope=items:write perm=item:edit", "claim.grade=vip fresh=5m"}
	var imports, mounts strings.Builder
	for p := range packages {
		var source strings.Builder
		fmt.Fprintf(&source, `%simport "net/http"
import "example.com/app/model"

//jwt:group /service%d
//jwt:check role=staff
type Service struct{ items map[string]model.Item }
`, header(fmt.Sprint("api", p)), p)
		for h := range handlers {
			fmt.Fprintf(&source, `
// Update%d replaces an item.
//
//jwt:route PUT /items%[1]d/:id
//jwt:check %s
func (s *Service) Update%[1]d(c *gin.Context%[3]s) {
	var item model.Item
	if err := c.ShouldBindJSON(&item); err != nil {
		c.JSON(http.StatusBadRequest, gin.H{"error": err.Error()})
		return
	}
	s.items[c.Param("id")] = item
	c.JSON(http.StatusOK, item)
}
`, h, rules[h%len(rules)], []string{"", "", ", _ *model.Claims"}[h%3])
		}
		app.Write(fmt.Sprintf("api%d/api.go", p), source.String())
		fmt.Fprintf(&imports, "import \"example.com/app/api%d\"\n", p)
		fmt.Fprintf(&mounts, "\tnew(api%d.Service).RegisterRoutes(r, g)\n", p)
	}
	writeMain(app, "admin>leader>staff", imports.String(), mounts.String())
	return app
}

// timed returns the milliseconds that a program takes.
func timed(b *testing.B, app apptest.App, program string, args ...string) float64 {
	start := time.Now()
	if output, err := app.Command(program, args...).CombinedOutput(); err != nil {
		b.Fatalf("%s: %v\n%s", program, err, output)
	}
	return time.Since(start).Seconds() * 1000
}

// peakBytes has a run of its own, because watching slows the tool.
func peakBytes(b *testing.B, app apptest.App, tool string) int {
	cmd := app.Command(tool, "./...")
	if err := cmd.Start(); err != nil {
		b.Fatal(err)
	}
	done := make(chan error)
	go func() { done <- cmd.Wait() }()
	for peak := 0; ; {
		select {
		case err := <-done:
			if err != nil {
				b.Fatal(err)
			}
			return peak
		case <-time.After(time.Millisecond):
			peak = max(peak, residentBytes(strconv.Itoa(cmd.Process.Pid)))
		}
	}
}

var resident = regexp.MustCompile(`VmRSS:\s*(\d+) kB`)

// residentBytes counts a process and its descendants. One that has just ended counts as 0.
func residentBytes(pid string) int {
	status, _ := os.ReadFile("/proc/" + pid + "/status")
	match := resident.FindSubmatch(status)
	if match == nil {
		return 0
	}
	kilobytes, _ := strconv.Atoi(string(match[1]))
	total := kilobytes * 1024
	self, _ := os.Readlink("/proc/" + pid + "/exe")
	lists, _ := filepath.Glob("/proc/" + pid + "/task/*/children")
	for _, list := range lists {
		children, _ := os.ReadFile(list)
		for child := range strings.FieldsSeq(string(children)) {
			// Between fork and exec, a child shows its parent's memory as its own.
			if program, _ := os.Readlink("/proc/" + child + "/exe"); program != self {
				total += residentBytes(child)
			}
		}
	}
	return total
}
