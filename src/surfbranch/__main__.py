from surfbranch.cli import main

raise SystemExit(main())
