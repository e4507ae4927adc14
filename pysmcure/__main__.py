from pysmcure.cli import main

raise SystemExit(main())
