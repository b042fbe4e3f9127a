format: jb-book
root: chapters/index
parts:
  - caption: Before you start
    chapters:
      - file: chapters/scorecard
      - file: chapters/teaching
  - caption: Chapters
    numbered: 1
    chapters:
      - file: chapters/growth-curves
      - file: chapters/conditional-bias
      - file: chapters/pan-fung
      - file: chapters/kim-lee
      - file: chapters/kim-jung
      - file: chapters/zhang-tanaka
      - file: chapters/your-own-data
  - caption: Reference
    chapters:
      - file: chapters/notation
      - file: chapters/toolbox
      - file: chapters/glossary
      - file: chapters/data
      - file: chapters/api
      - file: chapters/bibliography
