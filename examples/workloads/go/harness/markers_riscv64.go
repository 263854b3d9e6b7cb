package harness

func begin()
func end()
