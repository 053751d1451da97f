package leaves

import (
	"encoding/csv"
	"net/http"
	"strconv"

	"github.com/gin-gonic/gin"

	"github.com/jwtguard/jwtguard/runtime/authn"
	"github.com/jwtguard/jwtguard/runtime/guard"
)

// API serves leave requests. Every route needs a login, unless its handler says
// otherwise. A leader counts as staff, as doc.go declares.
//
//jwt:check
type API struct {
	book book
}

// New returns an API with no requests. It keeps them in memory.
func New() *API { return new(API) }

// Kinds lists the kinds of leave.
//
//jwt:route GET /kinds
//jwt:public
func (a *API) Kinds(c *gin.Context) {
	c.JSON(http.StatusOK, gin.H{"kinds": kinds})
}

// Office says how many people have leave coming, and tells those who are logged in who they are.
//
//jwt:route GET /office
//jwt:optional
func (a *API) Office(c *gin.Context) {
	away := a.book.away()
	answer := gin.H{"away": len(away)}
	if guard.From(c) != nil {
		answer["names"] = away
	}
	c.JSON(http.StatusOK, answer)
}

// List shows the caller's own requests, or everyone's to a leader.
//
//jwt:route GET /leaves
//jwt:check role=staff
func (a *API) List(c *gin.Context, caller *authn.Principal) {
	visible := a.book.list(func(l Leave) bool { return l.User == caller.Subject() || caller.HasRole("leader") })
	c.JSON(http.StatusOK, gin.H{"leaves": visible})
}

// Request asks for leave.
//
//jwt:route POST /leaves
//jwt:before limitBody
//jwt:check role=staff
func (a *API) Request(c *gin.Context, caller *authn.Principal) {
	var wish struct {
		Kind string `json:"kind" form:"kind"`
		Days int    `json:"days" form:"days"`
	}
	if c.ShouldBind(&wish) != nil {
		answer(c, 0, Leave{}, malformed)
		return
	}
	leave, fault := a.book.add(caller.Subject(), wish.Kind, wish.Days)
	answer(c, http.StatusCreated, leave, fault)
}

// Approve accepts a request. Nobody approves their own.
//
//jwt:route POST /leaves/:id/approve
//jwt:check role=leader if=othersLeave
func (a *API) Approve(c *gin.Context, caller *authn.Principal) {
	leave, fault := a.book.approve(c.Param("id"), caller.Subject())
	answer(c, http.StatusOK, leave, fault)
}

// Withdraw removes one of the caller's own requests.
//
//jwt:route DELETE /leaves/:id
//jwt:check if=ownLeave
func (a *API) Withdraw(c *gin.Context) {
	leave, fault := a.book.remove(c.Param("id"))
	answer(c, http.StatusOK, leave, fault)
}

// Balance shows how many days of annual leave a user has left.
//
//jwt:route GET /users/:user/balance
//jwt:check owner=:user or role=leader
func (a *API) Balance(c *gin.Context) {
	c.JSON(http.StatusOK, gin.H{"user": c.Param("user"), "days_left": a.book.balance(c.Param("user"))})
}

// Export downloads every request. It holds everyone's data, so it needs a recent
// login, which a renewed token is not.
//
//jwt:route GET /export
//jwt:check perm=leave:export fresh=2m
func (a *API) Export(c *gin.Context) {
	rows := [][]string{{"id", "user", "kind", "days", "approved_by"}}
	for _, l := range a.book.list(func(Leave) bool { return true }) {
		rows = append(rows, []string{l.ID, l.User, l.Kind, strconv.Itoa(l.Days), l.ApprovedBy})
	}
	c.Header("Content-Type", "text/csv; charset=utf-8")
	if err := csv.NewWriter(c.Writer).WriteAll(rows); err != nil {
		_ = c.Error(err) // the client has gone
	}
}

func (a *API) ownLeave(c *gin.Context, caller *authn.Principal) (bool, error) {
	leave, found := a.book.find(c.Param("id"))
	return found && leave.User == caller.Subject(), nil
}

func (a *API) othersLeave(c *gin.Context, caller *authn.Principal) (bool, error) {
	own, err := a.ownLeave(c, caller)
	return !own, err
}

func limitBody(c *gin.Context) {
	c.Request.Body = http.MaxBytesReader(c.Writer, c.Request.Body, 4<<10)
}

func answer(c *gin.Context, status int, leave Leave, p *problem) {
	if p != nil {
		c.JSON(p.status, gin.H{"code": p.code, "message": p.message})
		return
	}
	c.JSON(status, leave)
}
