package recent

import "testing"

func TestKeepsTheNewestWithinItsBudget(t *testing.T) {
	const size, room = 1000 - overhead, 10
	c := New[int, int](room * 1000)
	for i := range 1000 {
		c.Put(i, -i, size)
	}
	for i := range 1000 {
		value, ok := c.Get(i)
		if ok && (i < 1000-room || value != -i) || !ok && i >= 1000-room/2 {
			t.Errorf("Get(%d) = %d, %t", i, value, ok)
		}
	}
	c.Put(999, 1, 1<<20)
	if value, ok := c.Get(999); ok {
		t.Errorf("after a value too large to keep, Get = %d", value)
	}
}
