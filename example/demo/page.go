package demo

import (
	"embed"
	"net/http"
	"path"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/client"
	"github.com/jwtguard/jwtguard/runtime/guard"
)

//go:embed page
var files embed.FS

// page serves the example's front end.
//
//jwt:public
type page struct {
	guard *guard.Guard
}

//jwt:route GET /
//jwt:route GET /page/app.js
//jwt:route GET /page/style.css
func (p *page) file(c *gin.Context) {
	c.Header("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
	http.ServeFileFS(c.Writer, c.Request, files, path.Join("page", path.Base(c.FullPath())))
}

//jwt:route GET /page/jwtguard.js
func (p *page) wrapper(c *gin.Context) { client.ServeScript(c.Writer, c.Request) }

// facts tells the page the demo password, and the rules that are really in force.
// A real service would publish neither.
//
//jwt:route GET /page/facts.json
func (p *page) facts(c *gin.Context) {
	rules := map[string]string{}
	for _, route := range p.guard.Manifest().Routes {
		rule := route.Rule.String()
		if rule == "" {
			rule = string(route.Access)
		}
		rules[route.Method+" "+route.Path] = rule
	}
	c.JSON(http.StatusOK, gin.H{"password": Password, "rules": rules})
}
