package generator_test

import (
	"strings"
	"testing"

	"github.com/jwtguard/jwtguard/generator"
	"github.com/jwtguard/jwtguard/generator/internal/apptest"
)

// tinyGin returns a module whose Gin is a few lines in the folder "gin". These
// tests are about finding packages, and each new system, tag or vendor folder
// would compile the real one afresh.
func tinyGin(t *testing.T) apptest.App {
	t.Helper()
	app := apptest.Empty(t)
	app.Write("go.mod", "module example.com/app\n\ngo 1.26\n\nrequire github.com/gin-gonic/gin v1.0.0\n\nreplace github.com/gin-gonic/gin => ./gin\n")
	app.Write("gin/go.mod", "module github.com/gin-gonic/gin\n\ngo 1.26\n")
	app.Write("gin/gin.go", "package gin\n\ntype Context struct{}\n")
	return app
}

func only(t *testing.T, result generator.Result) string {
	t.Helper()
	if len(result.Files) != 1 {
		t.Fatalf("got %d files, want 1\n%s", len(result.Files), lines(result.Diagnostics))
	}
	return string(result.Files[0].Content)
}

func TestTags(t *testing.T) {
	t.Parallel()
	app := tinyGin(t)
	app.Write("pro/api.go", "//go:build pro && !lite\n\n"+header("api")+approve)
	for _, pattern := range []string{"./pro", "./...", app.Dir + "/...", "example.com/app/...", "example.com/app/pro/...", "work"} {
		app.Write("pro/other/other.go", "package other\n")
		config := generator.Config{Dir: app.Dir, Patterns: []string{pattern}}
		if got := lines(generate(t, config).Diagnostics); !strings.HasPrefix(got, `pro/api.go:7:1: this build leaves the file out (it needs "pro && !lite")`) {
			t.Errorf("%s without the tag gave %q", pattern, got)
		}
	}
	got := only(t, generate(t, generator.Config{Dir: app.Dir, Patterns: []string{"./..."}, Tags: "pro,other"}))
	if !strings.HasPrefix(got, mark+"\n//go:build pro && !lite\n\npackage api\n") || !strings.Contains(got, approved) {
		t.Errorf("with the tag:\n%s", got)
	}
}

func TestWildcardSkipsWhatGoSkips(t *testing.T) {
	t.Parallel()
	app := tinyGin(t)
	app.Write("go.mod", app.Read("go.mod")+"\nignore ./ignored\n")
	app.Write("api.go", header("api")+approve)
	app.Write("nested/go.mod", "module nested\n")
	for _, dir := range []string{"testdata", "_old", ".cache", "nested", "ignored"} {
		app.Write(dir+"/api.go", header("api")+"//jwt:wrong\n")
	}
	only(t, generateAll(t, app))
}

func TestOutputIsTheSameOnEverySystem(t *testing.T) {
	app := tinyGin(t)
	app.Write("a_windows.go", header("api")+"var guard int\n\n"+approve)
	app.Write("m.go", header("api")+"//jwt:route GET /list\n//jwt:public\nfunc List(*gin.Context) {}\n")
	app.Write("z.go", "//go:build linux || darwin\n\n"+header("api")+approve)
	var first string
	for _, system := range []string{"linux", "windows", "darwin"} {
		t.Setenv("GOOS", system)
		t.Setenv("GOARCH", "amd64")
		got := only(t, generateAll(t, app))
		if first == "" {
			first = got
		}
		if got != first || !strings.Contains(got, "//go:build windows || linux || darwin\n") {
			t.Errorf("on %s:\n%s\non linux:\n%s", system, got, first)
		}
	}
}

func TestCgoFile(t *testing.T) {
	app := tinyGin(t)
	app.Write("api.go", header("api")+"// #include <stdlib.h>\nimport \"C\"\n\nvar size C.size_t\n\n"+approve)
	t.Setenv("CGO_ENABLED", "1") // no C compiler runs
	if got := only(t, generateAll(t, app)); !strings.Contains(got, "//go:build cgo\n") || !strings.Contains(got, approved) {
		t.Errorf("with cgo:\n%s", got)
	}
	t.Setenv("CGO_ENABLED", "0")
	if got := lines(generate(t, generator.Config{Dir: app.Dir, Patterns: []string{"./..."}}).Diagnostics); !strings.Contains(got, `(it needs "cgo")`) {
		t.Errorf("without cgo: %q", got)
	}
}

func TestVendoring(t *testing.T) {
	t.Parallel()
	app := tinyGin(t)
	app.Write("api.go", header("api")+approve)
	app.Go("mod", "vendor")
	app.Write("gin/gin.go", "package gin\n") // only the vendored copy has a Context now
	if got := only(t, generateAll(t, app)); !strings.Contains(got, approved) {
		t.Errorf("got\n%s", got)
	}
}

func TestWorkspace(t *testing.T) {
	app := tinyGin(t)
	app.Write("go.work", "go 1.26\n\nuse (\n\t.\n\t./service\n)\n")
	app.Write("kit/kit.go", header("kit")+"type Context = gin.Context\n")
	app.Write("service/go.mod", "module example.com/service\n\ngo 1.26\n")
	app.Write("service/api.go", "package api\n\nimport gin \"example.com/app/kit\"\n\n"+approve)
	t.Setenv("GOWORK", app.Path("go.work"))
	t.Setenv("GOFLAGS", "") // a workspace refuses -mod
	config := generator.Config{Dir: app.Dir, Patterns: []string{"work"}}
	if got := only(t, generate(t, config)); !strings.Contains(got, approved) {
		t.Errorf("got\n%s", got)
	}
	app.Write("service/pro/api.go", "//go:build pro\n\n"+header("api")+approve)
	if got := lines(generate(t, config).Diagnostics); !strings.HasPrefix(got, "service/pro/api.go:7:1: this build leaves") {
		t.Errorf("a left-out package of the second module gave %q", got)
	}
}

func TestFailedImportIsNamedAsTheCause(t *testing.T) {
	t.Parallel()
	app := apptest.Empty(t)
	app.Write("go.mod", "module example.com/app\n\ngo 1.26\n")
	app.Write("api.go", header("api")+"//jwt:before gin.Logger\n"+approve)
	const cause = "; mend this first: could not import github.com/gin-gonic/gin ("
	got := generate(t, generator.Config{Dir: app.Dir}).Diagnostics
	if len(got) != 2 || !strings.HasPrefix(got[0].String(), "api.go:5:14: gin.Logger is in a package that did not load"+cause) ||
		!strings.HasPrefix(got[1].String(), "api.go:8:6: the signature of Approve has an unknown type"+cause) {
		t.Errorf("got\n%s", lines(got))
	}
}
