package generator_test

import (
	"bytes"
	"flag"
	"go/format"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aymanbagabas/go-udiff"
	"golang.org/x/tools/txtar"

	"github.com/jwtguard/jwtguard/generator"
	"github.com/jwtguard/jwtguard/generator/internal/apptest"
)

var update = flag.Bool("update", false, "rewrite the .want sections of the scenarios")

func TestMain(m *testing.M) {
	apptest.Offline()
	os.Exit(m.Run())
}

// A scenario is one txtar file. Its sections are the files of the folder
// example.com/app/NAME, but for those ending in .want, which hold the expected
// output or diagnostics. All scenarios share a module, so that a few runs of the
// go command serve them all.
type scenario struct {
	name, path string
	archive    *txtar.Archive
}

func isWant(f txtar.File) bool { return strings.HasSuffix(f.Name, ".want") }

func unpack(t *testing.T, app apptest.App, kind string, convert func(string) string) []scenario {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join("testdata", kind, "*.txtar"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scenarios in testdata/%s: %v", kind, err)
	}
	var scenarios []scenario
	for _, file := range paths {
		s := scenario{name: strings.TrimSuffix(filepath.Base(file), ".txtar"), path: file}
		if s.archive, err = txtar.ParseFile(file); err != nil {
			t.Fatal(err)
		}
		for _, f := range s.archive.Files {
			if !isWant(f) {
				app.Write(path.Join(s.name, f.Name), convert(string(f.Data)))
			}
		}
		scenarios = append(scenarios, s)
	}
	return scenarios
}

func asWritten(text string) string { return text }

func asOnWindows(text string) string { return "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n") }

func (s scenario) compare(t *testing.T, got []txtar.File) {
	t.Helper()
	if len(got) == 0 {
		t.Fatal("the scenario gave neither output nor diagnostics")
	}
	sources := slices.DeleteFunc(slices.Clone(s.archive.Files), isWant)
	want, have := txtar.Format(s.archive), txtar.Format(&txtar.Archive{Comment: s.archive.Comment, Files: append(sources, got...)})
	if bytes.Equal(want, have) {
		return
	}
	if !*update {
		t.Fatalf("if this change is right, run with -update:\n%s", udiff.Unified("want", "got", string(want), string(have)))
	}
	if err := os.WriteFile(s.path, have, 0o644); err != nil {
		t.Fatal(err)
	}
}

func generate(t *testing.T, config generator.Config) generator.Result {
	t.Helper()
	result, err := generator.Generate(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// generateAll generates ./..., which must have no faults.
func generateAll(t *testing.T, app apptest.App) generator.Result {
	t.Helper()
	result := generate(t, generator.Config{Dir: app.Dir, Patterns: []string{"./..."}})
	if len(result.Diagnostics) > 0 {
		t.Fatalf("unexpected diagnostics:\n%s", lines(result.Diagnostics))
	}
	return result
}

func lines(diagnostics []generator.Diagnostic) string {
	var text strings.Builder
	for _, d := range diagnostics {
		text.WriteString(d.String() + "\n")
	}
	return text.String()
}

func relative(app apptest.App, file generator.File) string {
	return filepath.ToSlash(strings.TrimPrefix(file.Path, app.Dir+string(filepath.Separator)))
}

func apply(app apptest.App, result generator.Result) {
	for _, file := range result.Files {
		app.Write(relative(app, file), string(file.Content))
	}
}

func outputs(app apptest.App, result generator.Result) string {
	var archive txtar.Archive
	for _, file := range result.Files {
		archive.Files = append(archive.Files, txtar.File{Name: relative(app, file), Data: file.Content})
	}
	return string(txtar.Format(&archive))
}

func TestAccepted(t *testing.T) {
	t.Parallel()
	app := apptest.New(t)
	scenarios := unpack(t, app, "accept", asWritten)
	result := generateAll(t, app)
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			var got []txtar.File
			for _, file := range result.Files {
				if name, ok := strings.CutPrefix(relative(app, file), s.name+"/"); ok {
					got = append(got, txtar.File{Name: name + ".want", Data: file.Content})
					if formatted, err := format.Source(file.Content); err != nil || !bytes.Equal(formatted, file.Content) {
						t.Errorf("%s is not as gofmt leaves it (%v)", name, err)
					}
				}
			}
			s.compare(t, got)
		})
	}

	apply(app, result)
	app.Go("vet", "./...") // type-checks each scenario with its tests
	app.Go("build", "./...")
	for _, file := range generateAll(t, app).Files {
		if file.Stale() {
			t.Errorf("%s changes on a second run", relative(app, file))
		}
	}

	windows := apptest.New(t)
	unpack(t, windows, "accept", asOnWindows)
	if want, got := outputs(app, result), outputs(windows, generateAll(t, windows)); got != want {
		t.Errorf("CRLF, a byte-order mark or the module's place changes the output:\n%s", udiff.Unified("want", "got", want, got))
	}
}

func TestRejected(t *testing.T) {
	t.Parallel()
	app := apptest.New(t)
	scenarios := unpack(t, app, "reject", asWritten)
	app.Write("sound/api.go", header("sound")+"//jwt:route GET /\n//jwt:public\nfunc Home(*gin.Context) {}\n")
	result := generate(t, generator.Config{Dir: app.Dir, Patterns: []string{"./..."}})
	if len(result.Files) > 0 || len(result.Manifest.Routes) > 0 {
		t.Errorf("with faults elsewhere, the sound package still has output: %v", result.Manifest)
	}
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			own := slices.DeleteFunc(slices.Clone(result.Diagnostics), func(d generator.Diagnostic) bool {
				return !strings.HasPrefix(d.Position.Filename, s.name+"/")
			})
			if len(own) == 0 {
				t.Fatal("the scenario was accepted")
			}
			s.compare(t, []txtar.File{{Name: "diagnostics.want", Data: []byte(lines(own))}})
		})
	}

	crlf := apptest.New(t)
	unpack(t, crlf, "reject", func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") })
	if want, got := lines(result.Diagnostics), lines(generate(t, generator.Config{Dir: crlf.Dir, Patterns: []string{"./..."}}).Diagnostics); got != want {
		t.Errorf("CRLF changes the diagnostics:\n%s", udiff.Unified("want", "got", want, got))
	}
}

// header starts a file of handlers. It takes four lines.
func header(pkg string) string {
	return "package " + pkg + "\n\nimport \"github.com/gin-gonic/gin\"\n\n"
}
