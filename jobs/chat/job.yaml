# Which prompt gets a small model to pick the right capital, and do examples help? Start its server first:
#   pip install torch "transformers[serving]"
#   transformers serve HuggingFaceTB/SmolLM2-360M-Instruct --host 127.0.0.1 --port 8000 &
#   export CHAT_URL=http://127.0.0.1:8000/v1
cases: {table: capitals.csv, id: country}  # Model-written and model-labelled.
batches: 10
seed: 1
policy: top-two
stop_at: 0.95
grid:
  examples:
    none: []
    letters:
      - {role: user, content: "What is the capital of Belgium?\nA. Vaduz\nB. Tunis\nC. Brussels\nD. Apia"}
      - {role: assistant, content: "C"}
      - {role: user, content: "What is the capital of Samoa?\nA. Brussels\nB. Apia\nC. Vaduz\nD. Tunis"}
      - {role: assistant, content: "B"}
    reasons:
      - {role: user, content: "What is the capital of Belgium?\nA. Vaduz\nB. Tunis\nC. Brussels\nD. Apia"}
      - {role: assistant, content: "It is Brussels. The answer is C. Brussels"}
      - {role: user, content: "What is the capital of Samoa?\nA. Brussels\nB. Apia\nC. Vaduz\nD. Tunis"}
      - {role: assistant, content: "It is Apia. The answer is B. Apia"}
  system:
    helpful: "You are a helpful assistant."
    letter: "Answer with the letter of the right option."
worker:
  name: chat
  url: ${CHAT_URL}
  model: HuggingFaceTB/SmolLM2-360M-Instruct
  messages:
    - {role: system, content: "{params.system}"}
    - "{params.examples}"
    - role: user
      content: "What is the capital of {case.country}?\nA. {case.a}\nB. {case.b}\nC. {case.c}\nD. {case.d}"
  temperature: 0
  max_tokens: 20
  score: {choice: "{case.answer}"}
  price: {input: 0.15, output: 0.60}  # Made up, since a local server is free.
execution: {actors: 1}
